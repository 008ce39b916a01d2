package rest

import (
	_ "embed"
	"net/http"

	"go.yaml.in/yaml/v3"

	"github.com/sixrail/sixrail/agent/internal/version"
)

//go:embed openapi.yaml
var description []byte

func openAPI(*http.Request) (any, error) {
	var api map[string]any
	if err := yaml.Unmarshal(description, &api); err != nil {
		return nil, err
	}
	api["info"].(map[string]any)["version"] = version.Version
	return api, nil
}
