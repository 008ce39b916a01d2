package rest

import (
	"net/http"
	"runtime"

	"github.com/sixrail/sixrail/agent/internal/schema"
	"github.com/sixrail/sixrail/agent/internal/version"
)

// probeReply has vpp-agent's numbers for the state.
type probeReply struct {
	BuildVersion string `json:"build_version"`
	State        int    `json:"state"`
	Error        string `json:"error,omitempty"`
}

const stateOK, stateError = 1, 2

func liveness(*http.Request) (any, error) {
	return probeReply{BuildVersion: version.Version, State: stateOK}, nil
}

func (a *API) readiness(r *http.Request) (any, error) {
	if node := a.Node(); !node.GetReady() {
		return jsonReply(http.StatusServiceUnavailable, probeReply{version.Version, stateError, node.GetError()}), nil
	}
	return liveness(r)
}

func versionInfo(*http.Request) (any, error) {
	return struct{ App, Version, GoVersion, OS, Arch string }{"sixrail", version.Version, runtime.Version(), runtime.GOOS, runtime.GOARCH}, nil
}

func jsonSchema(*http.Request) (any, error) {
	return reply{http.StatusOK, jsonType, schema.JSON()}, nil
}
