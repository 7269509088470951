"""What only a running node can find. It is apart, so that the manual can be made without ROS."""

from robust_filter_ros.findings import ERROR, declare

COMPILING = declare(
    "compiling",
    "the filter is being compiled, so its pose may lag",
    "wait a minute or two, and run `robust-filter compile` after each upgrade",
    ERROR,
    says_cure=True,
)
INACTIVE = declare(
    "inactive", "the node is {state}", "have its lifecycle manager activate it", says_cure=True
)
UNPUBLISHED = declare(
    "unpublished", "nothing publishes {topic}{hint}", "check the topic's name and its driver"
)
WRONG_TYPE = declare(
    "wrong_type", "{topic} has the type {type}, not {wanted}", "check {sensor}.type and the topic"
)
NOT_INSTALLED = declare(
    "type_not_installed",
    "{topic} has the type {type}, which is not installed",
    "source its package and start the node again",
    says_cure=True,
)
OVERLOADED = declare(
    "overloaded", "overloaded: {losses}", "install Numba, set max_rate, or slow the fastest sensor"
)
STATIC_RIVAL = declare(
    "tf_static_rival",
    "/tf_static gives {parent} → {child} too",
    "remove that, or set tf to none",
    says_cure=True,
)
RIVAL = declare("tf_rival", "another node gives {parent} → {child} too", "{remedy}", says_cure=True)
NO_ODOMETRY = declare(
    "tf_no_odom",
    "no {parent} → {child} on /tf at the stamps of the sensors",
    "check that the base's driver publishes it on the sensors' clock, or set tf to both",
)
PROVISIONAL = declare(
    "tf_provisional",
    "{parent} → {child} is provisional, since there is no position yet",
    "do not drive by the map until a sensor gives a position",
)
