import sys

from robust_filter_ros.node import main

if __name__ == "__main__":
    sys.exit(main())
