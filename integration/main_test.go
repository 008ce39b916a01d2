// Package integration tests real agents and data planes with real packets, in
// network namespaces.
package integration

import (
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
