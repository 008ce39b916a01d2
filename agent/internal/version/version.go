// Package version holds the release number, which the plugin's build reads too.
package version

// Version is the release of the agent and of the plugin.
const Version = "0.1.0"
