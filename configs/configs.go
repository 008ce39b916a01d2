// Package configs embeds the files that the program carries with it.
package configs

import "embed"

// Labs holds the topology of each lab, as labs/NAME.yaml.
//
//go:embed labs/*.yaml
var Labs embed.FS
