// Package etcd connects to etcd, runs the embedded server and says where a
// node's keys are.
//
// A "key" without further words is relative to its node's prefix, as in
// intent.Item.Key.
package etcd

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The layout of the keys.
const (
	// Root starts the prefix of every node.
	Root = "/vnf-agent/"
	// ConfigPrefix starts the key of every intent, and StatusPrefix that of its
	// status, a ValueStatus.
	ConfigPrefix = "config/"
	StatusPrefix = "config-status/"
	// NodeStatusKey holds the NodeStatus while the node's agent runs.
	NodeStatusKey = "status/sixrail/v1/node"
)

const maxLabelLength = 253

// DefaultLabel returns the label of a node that is not given one.
func DefaultLabel() string { return cmp.Or(os.Getenv("MICROSERVICE_LABEL"), "vpp1") }

// CheckLabel says why label cannot name a node, if it cannot.
func CheckLabel(label string) error {
	unfit := func(r rune) bool { return r == '/' || r == ' ' || r == utf8.RuneError || !unicode.IsPrint(r) }
	if label == "" || len(label) > maxLabelLength || strings.ContainsFunc(label, unfit) {
		return fmt.Errorf("%.80q is not a node label: use 1 to %d bytes of printable text without a slash or space", label, maxLabelLength)
	}
	return nil
}

// Prefix returns what all of a node's keys start with in etcd.
func Prefix(label string) string { return Root + label + "/" }

// Split takes a whole etcd key apart.
func Split(whole string) (label, key string, ok bool) {
	rest, ok := strings.CutPrefix(whole, Root)
	if !ok {
		return "", "", false
	}
	return strings.Cut(rest, "/")
}

// StatusKey returns the key of an intent's status.
func StatusKey(key string) string { return StatusPrefix + strings.TrimPrefix(key, ConfigPrefix) }
