package rest

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

const (
	maxCommand     = 64 << 10
	commandTimeout = time.Minute
)

func (a *API) command(r *http.Request) (any, error) {
	body, err := readBody(r, maxCommand, "shorten the command")
	if err != nil {
		return nil, err
	}
	var request struct {
		Line string `json:"vppclicommand"`
	}
	if json.Unmarshal(body, &request) != nil || strings.TrimSpace(request.Line) == "" {
		return nil, refuse(http.StatusBadRequest, `the body must be JSON such as {"vppclicommand": "show version"}`)
	}
	commander, ok := a.Driver.(dataplane.Commander)
	if !ok {
		return nil, refuse(http.StatusNotImplemented, "the %s data plane has no command line; use the dump routes", a.Driver.Info().Name)
	}
	ctx, cancel := context.WithTimeout(r.Context(), commandTimeout)
	defer cancel()
	held, err := a.Reconciler.Believed(ctx)
	if err != nil {
		return nil, err
	}
	output, err := commander.Command(ctx, request.Line)
	if err != nil && ctx.Err() == nil && !errors.Is(err, dataplane.ErrUnavailable) {
		err = refuse(http.StatusBadRequest, "%s", withoutSecrets(err.Error(), held))
	}
	return withoutSecrets(output, held), err
}

// withoutSecrets hides the items' secrets in a text, such as that of show memif.
func withoutSecrets(text string, items []intent.Item) string {
	for _, item := range items {
		if i, ok := item.(*intent.Interface); ok {
			if memif, ok := i.Link.(intent.Memif); ok && memif.Secret != "" {
				text = strings.ReplaceAll(text, memif.Secret, intent.Redaction)
			}
		}
	}
	return text
}
