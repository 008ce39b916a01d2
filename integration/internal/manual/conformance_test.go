package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

var (
	repository   = os.DirFS("../../..")
	quoted       = regexp.MustCompile("`([^`]+)`")
	testFunction = regexp.MustCompile(`(?m)^func ((?:Test|Benchmark)\w+)\(`)
)

// testSources returns, for each test's name, the test files of the packages that have one.
func testSources(t *testing.T) map[string]string {
	byFolder, byTest := map[string]string{}, map[string]string{}
	for _, top := range []string{"agent", "integration", "vpp-plugin"} {
		if err := fs.WalkDir(repository, top, func(name string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(name, "_test.go") {
				return err
			}
			text, err := fs.ReadFile(repository, name)
			byFolder[path.Dir(name)] += string(text)
			return err
		}); err != nil {
			t.Fatal(err)
		}
	}
	for _, text := range byFolder {
		for _, found := range testFunction.FindAllStringSubmatch(text, -1) {
			byTest[found[1]] += text
		}
	}
	return byTest
}

func TestTheConformancePageNamesCodeAndTestsThatExist(t *testing.T) {
	page, err := fs.ReadFile(repository, "docs/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	tests, requirements := testSources(t), 0
	for line := range strings.Lines(string(page)) {
		cells := strings.Split(line, " | ")
		if len(cells) != 4 || cells[0] == "| Section" {
			continue
		}
		requirements++
		code, shown := quoted.FindAllStringSubmatch(cells[2], -1), quoted.FindAllStringSubmatch(cells[3], -1)
		if len(code) == 0 || len(shown) == 0 {
			t.Errorf("%q lacks code or a test", cells[1])
		}
		for _, name := range code {
			file, function, named := strings.Cut(name[1], ":")
			if text, err := fs.ReadFile(repository, file); err != nil || named && !strings.Contains(string(text), function+"(") {
				t.Errorf("there is no %s", name[1])
			}
		}
		for _, name := range shown {
			test, subtest, named := strings.Cut(name[1], "/")
			if tests[test] == "" || named && !strings.Contains(tests[test], `"`+subtest+`"`) {
				t.Errorf("there is no test %s", name[1])
			}
		}
	}
	if requirements < 50 {
		t.Errorf("only %d requirements were found", requirements)
	}
}
