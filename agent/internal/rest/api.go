// Package rest serves vpp-agent's REST routes and Sixrail's additions.
package rest

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/protection"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/status"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// API is the parts of an agent that the routes use.
type API struct {
	Label      string
	Driver     service.Plane
	Reconciler *reconcile.Reconciler
	Board      *status.Board
	// Store returns etcd, or why it cannot be used now.
	Store      func() (clientv3.KV, error)
	Node       func() *pb.NodeStatus
	Metrics    http.Handler
	OAM        *oam.Service
	ACH6       *ach6.Service
	Protection *protection.Service

	// loading is held while a body is parsed, which takes many times its size.
	loading chan struct{}
}

// route is one method on one path. Its handler returns a reply, an http.Handler
// or a value for encoding/json. An error other than a *refusalError is the fault of
// etcd or of the data plane.
type route struct {
	pattern    string
	parameters []string
	handle     func(*http.Request) (any, error)
}

func (a *API) routes() []route {
	selectors := []string{"descriptor", "key-prefix"}
	routes := []route{
		{"GET /configuration", nil, a.getConfiguration},
		{"PUT /configuration", []string{"replace"}, a.putConfiguration},
		{"POST /configuration/validate", nil, a.validateConfiguration},
		{"GET /scheduler/status", append(selectors, "key"), a.schedulerStatus},
		{"GET /scheduler/dump", append(selectors, "view"), a.schedulerDump},
		{"GET /scheduler/txn-history", []string{"seq-num", "since", "until", "format"}, a.txnHistory},
		{"POST /scheduler/downstream-resync", []string{"retry", "verbose"}, a.downstreamResync},
		{"POST /vpp/command", nil, a.command},
		{"GET /liveness", nil, liveness},
		{"GET /readiness", nil, a.readiness},
		{"GET /status/node", nil, func(*http.Request) (any, error) { return message(a.Node()), nil }},
		{"GET /metrics", nil, func(*http.Request) (any, error) { return a.Metrics, nil }},
		{"GET /info/version", nil, versionInfo},
		{"GET /info/configuration/jsonschema", nil, jsonSchema},
		{"GET /info/openapi", nil, openAPI},
	}
	return slices.Concat(routes, a.dumpRoutes(), a.oamRoutes(), a.protectionRoutes())
}

// Handler serves the routes. It trusts every request; see Listener.Serve.
func (a *API) Handler() http.Handler {
	a.loading = make(chan struct{}, 1)
	mux := http.NewServeMux()
	for _, r := range a.routes() {
		mux.Handle(r.pattern, r)
	}
	return mux
}

func (rt route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// A misspelt selector or ?replace must not pass for an absent one.
	for name := range r.URL.Query() {
		if rt.parameters != nil && !slices.Contains(rt.parameters, name) {
			refuse(http.StatusBadRequest, "%.64q is not a parameter of this route, which has %s", name, strings.Join(rt.parameters, ", ")).write(w)
			return
		}
	}
	result, err := rt.handle(r)
	if err != nil {
		refused, ok := errors.AsType[*refusalError](err)
		if !ok {
			refused = refuse(http.StatusServiceUnavailable, "%v", err)
		}
		refused.write(w)
		return
	}
	switch result := result.(type) {
	case http.Handler:
		result.ServeHTTP(w, r)
	case reply:
		result.write(w)
	default:
		jsonReply(http.StatusOK, result).write(w)
	}
}

// reply is a finished response.
type reply struct {
	code        int
	contentType string
	body        []byte
}

const jsonType = "application/json"

func jsonReply(code int, value any) reply {
	var body strings.Builder
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return refuse(http.StatusInternalServerError, "%v", err).reply
	}
	return reply{code, jsonType, []byte(body.String())}
}

func (r reply) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", r.contentType)
	w.WriteHeader(r.code)
	// A client that has gone needs no answer.
	_, _ = w.Write(r.body)
}

// refusalError is an error with its reply.
type refusalError struct{ reply }

func (r *refusalError) Error() string { return string(r.body) }

func refuse(code int, format string, args ...any) *refusalError {
	return &refusalError{jsonReply(code, struct{ Error string }{fmt.Sprintf(format, args...)})}
}

// protoJSON is a message in a JSON reply. It never shows a secret.
type protoJSON struct {
	message proto.Message
	options protojson.MarshalOptions
}

// message spells fields in lowerCamelCase, and snakeMessage as in the .proto
// files. Each route uses the one that vpp-agent's does.
func message(m proto.Message) *protoJSON { return &protoJSON{message: m} }

func snakeMessage(m proto.Message) *protoJSON {
	return &protoJSON{m, protojson.MarshalOptions{UseProtoNames: true}}
}

func (p *protoJSON) MarshalJSON() ([]byte, error) {
	return p.options.Marshal(intent.Redacted(p.message))
}
