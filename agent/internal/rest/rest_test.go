package rest

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/go-cmp/cmp"
)

// The integration tests hold the replies to the description.
func TestTheDescriptionHasEveryRouteAndParameter(t *testing.T) {
	api, err := openapi3.NewLoader().LoadFromData(description)
	if err != nil {
		t.Fatal(err)
	}
	described, served := map[string][]string{}, map[string][]string{}
	for path, item := range api.Paths.Map() {
		for method, operation := range item.Operations() {
			var names []string
			for _, p := range operation.Parameters {
				names = append(names, p.Value.Name)
			}
			described[method+" "+path] = slices.Sorted(slices.Values(names))
		}
	}
	for _, r := range new(API).routes() {
		served[r.pattern] = slices.Sorted(slices.Values(r.parameters))
	}
	if diff := cmp.Diff(described, served); diff != "" {
		t.Errorf("(-described +served):\n%s", diff)
	}
}

func TestGuard(t *testing.T) {
	const token = "0123456789abcdef"
	local, guarded := guard{}, guard{token: []byte(token), anyHost: true}
	for _, c := range []struct {
		guard   guard
		request string
		headers []string
		want    int
		reaches bool
	}{
		{local, "PUT http://127.0.0.1:9191/configuration", nil, 200, true},
		{local, "PUT http://[::1]:9191/configuration", nil, 200, true},
		{local, "PUT http://localhost/configuration", []string{"Origin: http://localhost"}, 200, true},
		{local, "GET http://localhost:9191/metrics", []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document"}, 200, true},
		{local, "GET http://rebound.example:9191/configuration", nil, 403, false},
		{local, "PUT http://localhost.rebound.example:9191/configuration", []string{"Origin: http://localhost.rebound.example:9191"}, 403, false},
		{local, "POST http://127.0.0.1:9191/vpp/command", []string{"Origin: https://page.example"}, 403, false},
		{local, "POST http://127.0.0.1:9191/vpp/command", []string{"Origin: http://127.0.0.1:8080"}, 403, false},
		{local, "POST http://127.0.0.1:9191/vpp/command", []string{"Origin: null"}, 403, false},
		{local, "POST http://127.0.0.1:9191/vpp/command", []string{"Sec-Fetch-Site: same-site", "Sec-Fetch-Dest: document"}, 403, false},
		{local, "GET http://127.0.0.1:9191/scheduler/dump", []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: image"}, 403, false},
		{guarded, "PUT http://node.example/configuration", []string{"Authorization: bearer " + token}, 200, true},
		{guarded, "PUT http://node.example/configuration", []string{"Authorization: Bearer " + token, "Origin: http://page.example"}, 403, false},
		{guarded, "PUT http://node.example/configuration", []string{"Authorization: Bearer " + token + "0"}, 401, false},
		{guarded, "GET http://127.0.0.1/metrics", nil, 401, false},
		{guarded, "GET http://node.example/readiness", nil, 200, false},
	} {
		method, target, _ := strings.Cut(c.request, " ")
		request := httptest.NewRequestWithContext(t.Context(), method, target, nil)
		for _, header := range c.headers {
			name, value, _ := strings.Cut(header, ": ")
			request.Header.Set(name, value)
		}
		recorder := httptest.NewRecorder()
		c.guard.wrap(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "inside") })).ServeHTTP(recorder, request)
		if recorder.Code != c.want || (recorder.Body.String() == "inside") != c.reaches {
			t.Errorf("%s %q: got %d %s", c.request, c.headers, recorder.Code, recorder.Body)
		}
	}
}

func TestUnsafeSettingsAreRefused(t *testing.T) {
	short := filepath.Join(t.TempDir(), "token")
	if err := os.WriteFile(short, []byte("hunter2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, l := range map[string]Listen{
		"not a loopback address": {Address: "192.0.2.1:9191"},
		"must prove who":         {Address: "192.0.2.1:9191", CertFile: "c", KeyFile: "k"},
		"at least 16":            {Address: "127.0.0.1:0", TokenFile: short},
		"give both":              {Address: "127.0.0.1:0", ClientCAFile: "ca"},
		"write address:port":     {Address: "9191"},
	} {
		if _, err := l.Open(t.Context(), slog.Default()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: got %v, want %q", l, err, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestABodyWithoutEndIsCutOff(t *testing.T) {
	for line, want := range map[string]string{
		"PUT /configuration": "33554432 bytes; send it in parts",
		"POST /vpp/command":  "65536 bytes; shorten the command",
		"POST /oam/ping":     "16384 bytes; send one object",
	} {
		method, path, _ := strings.Cut(line, " ")
		recorder := httptest.NewRecorder()
		new(API).Handler().ServeHTTP(recorder, httptest.NewRequestWithContext(t.Context(), method, path, endless{}))
		if recorder.Code != http.StatusRequestEntityTooLarge || !strings.Contains(recorder.Body.String(), want) {
			t.Errorf("%s: got %d %s", line, recorder.Code, recorder.Body)
		}
	}
}
