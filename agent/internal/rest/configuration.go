package rest

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/store"
)

const (
	// writer is the name under which the store records what REST writes.
	writer       = "rest"
	storeTimeout = 2 * time.Minute
	// outcomeTimeout bounds a write's wait for its intents to have a status.
	outcomeTimeout = 30 * time.Second
)

// problem is one fault in a body.
type problem struct {
	Path  string `json:"path"`
	Error string `json:"error"`
	Part  string `json:"error_config_part"`
	Line  int    `json:"line,omitempty"`
}

// refuseBody turns the faults of a document into a 400. It passes other errors on.
func refuseBody(err error) error {
	report, ok := errors.AsType[*document.Error](err)
	if !ok {
		return err
	}
	problems := make([]problem, len(report.Problems))
	for i, p := range report.Problems {
		problems[i] = problem{Path: p.Path, Error: p.Cause, Part: p.Part, Line: p.Line}
	}
	return &refusalError{jsonReply(http.StatusBadRequest, problems)}
}

// load reads a body that is for this node alone.
func (a *API) load(r *http.Request) ([]*document.Node, error) {
	body, err := readBody(r, document.MaxSize, "send it in parts")
	if err != nil {
		return nil, err
	}
	select {
	case a.loading <- struct{}{}:
		defer func() { <-a.loading }()
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
	nodes, err := document.Load("body", bytes.NewReader(body), a.Label)
	for _, n := range nodes {
		if n.Label != a.Label {
			err = &document.Error{Problems: []document.Problem{{
				Place: document.Place{Path: "label"},
				Cause: "this agent is " + a.Label + ", not " + n.Label + "; use sixrail apply for other nodes",
			}}}
		}
	}
	return nodes, refuseBody(err)
}

func (a *API) validateConfiguration(r *http.Request) (any, error) {
	_, err := a.load(r)
	return struct{}{}, err
}

func (a *API) putConfiguration(r *http.Request) (any, error) {
	replace := r.URL.Query().Has("replace")
	if text := r.URL.Query().Get("replace"); text != "" {
		var err error
		if replace, err = strconv.ParseBool(text); err != nil {
			return nil, refuse(http.StatusBadRequest, "replace: %.64q is neither true nor false", text)
		}
	}
	nodes, err := a.load(r)
	if err != nil {
		return nil, err
	}
	kv, err := a.Store()
	if err != nil {
		return nil, err
	}
	// A write in batches is finished even if the client goes away.
	writeCtx, cancel := context.WithTimeout(clientv3.WithRequireLeader(context.WithoutCancel(r.Context())), storeTimeout)
	defer cancel()
	changes, err := store.Apply(writeCtx, kv, nodes, store.Options{Writer: writer, Replace: replace})
	if err != nil {
		return nil, refuseBody(err)
	}
	var revision int64
	for _, c := range changes {
		revision = max(revision, c.Revision)
	}
	ctx, cancel := context.WithTimeout(r.Context(), outcomeTimeout)
	defer cancel()
	// The intents are stored, so the write has succeeded however the wait ends.
	_ = a.Reconciler.Await(ctx, revision)
	return struct{}{}, nil
}

func (a *API) getConfiguration(r *http.Request) (any, error) {
	kv, err := a.Store()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), storeTimeout)
	defer cancel()
	snapshot, err := store.Read(ctx, kv, a.Label)
	if err != nil {
		return nil, err
	}
	// Without its label the reply can be sent to any node.
	config := snapshot.Config()
	config.Label = ""
	if strings.Contains(r.Header.Get("Accept"), jsonType) {
		return message(config), nil
	}
	body, err := document.YAML(document.EncodeValue(config))
	return reply{http.StatusOK, "application/yaml", body}, err
}
