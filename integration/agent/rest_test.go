package agent

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// described calls a node's agent and holds each reply to the description that
// the agent serves.
type described struct {
	*harness.Node
	api *openapi3.T
}

func describe(t *testing.T, n *harness.Node) described {
	api, err := openapi3.NewLoader().LoadFromData([]byte(n.Get(t, "/info/openapi")))
	harness.Must(t, err)
	harness.Must(t, api.Validate(t.Context()))
	return described{n, api}
}

// readingRoutes lists the routes that answer a GET, except the streams, which never end.
func (d described) readingRoutes() (paths []string) {
	for path, item := range d.api.Paths.Map() {
		if item.Get != nil && item.Get.Responses.Status(ok).Value.Content.Get("application/x-ndjson") == nil {
			paths = append(paths, path)
		}
	}
	return paths
}

// want makes a request, written as "METHOD /path", and returns the reply's body.
func (d described) want(t *testing.T, code int, line, body string, parts ...string) string {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(harness.Context(t), method, agentURL+target, strings.NewReader(body))
	harness.Must(t, err)
	response, err := d.HTTP().Do(request)
	harness.Must(t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	if response.StatusCode != code {
		t.Fatalf("%s: got %d, want %d: %s", line, response.StatusCode, code, reply)
	}
	path := d.api.Paths.Value(request.URL.Path)
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{
			Request: request, Route: &routers.Route{Spec: d.api, PathItem: path, Method: method, Operation: path.GetOperation(method)},
		},
		Status: code, Header: response.Header, Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}
	if err := openapi3filter.ValidateResponse(t.Context(), input.SetBodyBytes(reply)); err != nil {
		t.Errorf("%s is not as described: %v", line, err)
	}
	mentions(t, string(reply), parts...)
	return string(reply)
}

const ok, bad = http.StatusOK, http.StatusBadRequest

const everyKind = `
vppConfig:
  vrfs: [{id: 7, protocol: IPV6}]
  interfaces: [{name: "loop/1", type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: ["2001:db8:1::1/64"]}]
  arps: [{interface: west, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:00:02", static: true}]
  routes: [{dstNetwork: "2001:db8:3::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: west}]
  srv6Global: {encapSourceAddress: "2001:db8:a::"}
  srv6Localsids: [{sid: "2001:db8:e::", prefixLength: 80, endFunctionM: {}}]
  srv6Policies: [{bsid: "2001:db8:b::1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:3::1"]}]}]
  srv6Steerings: [{name: s, policyBsid: "2001:db8:b::1", l3Traffic: {prefixAddress: 192.0.2.0/24}}]
sixrailConfig:
  mergeFlows: [{name: "say \"hi\" <b>", sids: ["2001:db8:e::7"]}]
`

func TestREST(t *testing.T) {
	t.Parallel()
	const topology = `
nodes: [{name: a}, {name: west, kind: bare}]
links: [{a: {node: a, addresses: ["2001:db8:2::1/64"]}, b: {node: west}}]`
	harness.Run(t, topology, func(t *testing.T, network *harness.Network) {
		a := describe(t, network.Node("a"))

		t.Run("a write is in force when it returns", func(t *testing.T) {
			a.want(t, ok, "POST /configuration/validate", everyKind, "{}")
			a.want(t, ok, "PUT /configuration", everyKind, "{}")
			if all := a.want(t, ok, "GET /scheduler/status", ""); strings.Count(all, `"CONFIGURED"`) != 10 {
				t.Errorf("not all are in force:\n%s", all)
			}
			a.want(t, ok, "GET /status/node", "", `"mergeFlowsInUse": 1`, `"End.M"`, `"mergeFlows": 65536`, network.Dataplane)
		})
		t.Run("every reading route is as described", func(t *testing.T) {
			for _, path := range a.readingRoutes() {
				a.want(t, ok, "GET "+path, "")
			}
			for path, part := range map[string]string{
				"/dump/vpp/v2/interfaces/loopback": `"loop/1": {`, "/dump/vpp/v2/routes": `"dst_network": "2001:db8:3::/48"`,
				"/dump/vpp/v2/arps": "02:00:00:00:00:02", "/dump/vpp/v2/srv6/localsids": `"Packets": 0`,
				"/scheduler/status?key=" + sidKeys + "2001:DB8:E::":         "CONFIGURED",
				"/scheduler/status?key=" + sidKeys + "2001:db8:f::":         "NONEXISTENT",
				"/scheduler/status?descriptor=vpp-route":                    "2001:db8:3::/48",
				"/scheduler/dump?descriptor=vpp-sr-policy":                  "ligato.vpp.srv6.Policy",
				"/scheduler/dump?view=NB&key-prefix=" + steeringKeys:        "192.0.2.0/24",
				"/scheduler/dump?view=cached&descriptor=sixrail-merge-flow": "2001:db8:e::7",
				"/scheduler/txn-history?format=text":                        `CREATE "` + steeringKeys + `s"`,
				"/scheduler/txn-history?seq-num=0":                          "FullResync",
				"/scheduler/txn-history?since=1&until=2":                    "[]",
				"/metrics":                                                  `sixrail_flow_passed_total{flow="say \"hi\" <b>"} 0`,
			} {
				a.want(t, ok, "GET "+path, "", part)
			}
			a.want(t, ok, "POST /scheduler/downstream-resync", "", `"Executed": []`)
			if command := `{"vppclicommand": "show version"}`; a.VPP != nil {
				a.want(t, ok, "POST /vpp/command", command, `"vpp v26.06`)
			} else {
				a.want(t, http.StatusNotImplemented, "POST /vpp/command", command, "linux")
			}
		})
		t.Run("bad requests are explained and write nothing", func(t *testing.T) {
			before := a.Get(t, "/configuration")
			mistake := manySIDs(1) + `  routes: [{dstNetwork: "2001:db8::", type: DROP}]`
			a.want(t, bad, "PUT /configuration", mistake, "vppConfig.routes[0].dstNetwork", "no prefix length")
			a.want(t, bad, "POST /configuration/validate", mistake, `"error_config_part": "{`)
			a.want(t, bad, "PUT /configuration", "vppConfig: {srv6Localsids: ["+endSID("2001:db8:e::1")+"]}", "conflict")
			a.want(t, bad, "PUT /configuration", "label: b\n"+manySIDs(1), "this agent is a")
			a.want(t, bad, "PUT /configuration?replace", "", "empty")
			a.want(t, bad, "PUT /configuration?replac", "{}", "replac")
			a.want(t, bad, "GET /scheduler/status?descriptor=vpp-routes", "", "vpp-route,")
			a.want(t, bad, "GET /scheduler/dump?descriptor=vpp-route&view=XB", "", "XB")
			a.want(t, bad, "GET /scheduler/txn-history?since=noon", "", "nanoseconds")
			a.want(t, http.StatusNotFound, "GET /scheduler/txn-history?seq-num=99999", "")
			a.want(t, bad, "POST /vpp/command", "show version", "vppclicommand")
			a.want(t, http.StatusRequestEntityTooLarge, "POST /vpp/command", strings.Repeat(" ", 1<<16+1), "requestBody")
			if after := a.Get(t, "/configuration"); after != before {
				t.Errorf("the configuration was\n%s\nand is\n%s", before, after)
			}
		})
		t.Run("replace drops only what REST wrote", func(t *testing.T) {
			a.want(t, ok, "PUT /configuration?replace", manySIDs(1))
			if got := held(t, a.Node, "config/"); !slices.Equal(got, []string{sidKeys + nthSID(0), interfaceKeys + "west"}) {
				t.Errorf("the data plane holds %q", got)
			}
		})
		t.Run("a secret is never shown", a.keepsSecrets)
	})
}

func (d described) keepsSecrets(t *testing.T) {
	const secret = "open-sesame"
	memif := fmt.Sprintf(`vppConfig: {interfaces: [{name: m, type: MEMIF, mtu: %%d, memif: {master: true, secret: %s, socketFilename: %s/m.sock}}]}`, secret, d.Dir)
	shown := d.want(t, ok, "PUT /configuration", fmt.Sprintf(memif, 1500)) + d.want(t, bad, "PUT /configuration", fmt.Sprintf(memif, 99999))
	for _, path := range d.readingRoutes() {
		shown += d.Get(t, path)
	}
	for _, view := range []string{"SB", "NB", "cached"} {
		shown += d.Get(t, "/scheduler/dump?descriptor=vpp-interface&view="+view)
	}
	if d.VPP != nil {
		shown += d.want(t, ok, "POST /vpp/command", `{"vppclicommand": "show memif"}`, "m.sock")
	}
	if shown += d.Agent.Log(); strings.Contains(shown, secret) {
		t.Errorf("the secret shows in ...%.300s", shown[max(0, strings.Index(shown, secret)-200):])
	}
}

func TestRESTOffLoopback(t *testing.T) {
	t.Parallel()
	a := harness.Start(t, "linux", lone).Node("a")
	harness.Must(t, a.Agent.Stop())
	base := append(slices.Clone(a.Agent.Args), "--http", ":9191")
	out, err := a.Try(t, base[0], base[1:]...)
	if mentions(t, out, "--http-token-file"); err == nil {
		t.Error("the agent ran without any guard")
	}
	restart := func(flags ...string) {
		a.Agent.Kill()
		a.Agent.Args = slices.Concat(base, flags)
		harness.Must(t, a.Agent.Start(t.Context()))
	}

	const token = "0123456789abcdef0123"
	restart("--http-token-file", save(t, "token", token+"\n"))
	harness.Must(t, a.AwaitReady(t.Context()))
	for shown, want := range map[string]int{"": http.StatusUnauthorized, "Bearer " + token: http.StatusOK} {
		code, body, err := call(t, a.HTTP(), http.MethodPut, agentURL+"/configuration", "{}", http.Header{"Authorization": {shown}, "Host": {"a.example"}})
		if code != want || strings.Contains(body+a.Agent.Log(), token) {
			t.Errorf("with %q: %d %s %v", shown, code, body, err)
		}
	}

	authority := issue(t, nil, "authority")
	server, roots := issue(t, authority, "server"), x509.NewCertPool()
	roots.AddCert(authority.Leaf)
	restart("--http-cert-file", server.certFile, "--http-key-file", server.keyFile, "--http-client-ca-file", authority.certFile)
	get := func(certificates ...tls.Certificate) error {
		client := a.HTTP()
		client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots, Certificates: certificates}
		_, _, err := call(t, client, http.MethodGet, "https://"+lab.AgentAddress+"/info/version", "", nil)
		return err
	}
	known := issue(t, authority, "client").Certificate
	harness.Eventually(t, func() error { return get(known) })
	if get() == nil || get(issue(t, nil, "stranger").Certificate) == nil {
		t.Error("a client without a certificate from the authority got in")
	}
}
