// Package web tests what an operator sees of a network: the page and the alerts.
package web

import (
	_ "embed"
	"fmt"
	"regexp"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/browser"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

//go:embed testdata/triangle.yaml
var triangle string

// markup is a name in triangle.
const markup = "<img src=x onerror=alert(1)>"

// A viewer looks at the page.
type viewer struct {
	*browser.Tab
	t testing.TB
}

// sees waits until the text of what a selector matches has every pattern.
func (v viewer) sees(selector string, patterns ...string) {
	v.t.Helper()
	harness.Eventually(v.t, func() error {
		text := v.Text(selector)
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(text) {
				return fmt.Errorf("%s has no %q, but is %q in the page:\n%s", selector, pattern, text, v.Text("body"))
			}
		}
		return nil
	})
}

func service(id string) string  { return fmt.Sprintf("[data-service=%q]", id) }
func link(name string) string   { return fmt.Sprintf("[data-link=%q]", name) }
func table(title string) string { return fmt.Sprintf("section[aria-label=%q] tbody", title) }
