// Package sixrailv1 holds the messages for intents and their status.
package sixrailv1

import "embed"

// Sources holds the .proto files, whose comments describe the fields.
//
//go:embed *.proto
var Sources embed.FS
