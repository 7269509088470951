"""Works out a config from what a bag holds."""
