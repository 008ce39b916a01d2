// Command fuzzall runs every fuzz target of the repository, from its top, and prints
// how many inputs each has tried. It fails if any target does.
package main

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"regexp"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// target is a fuzzer with one worker.
type target struct {
	name    string
	command []string
}

func main() {
	each := flag.Duration("time", time.Minute, "how long each target runs")
	jobs := flag.Int("jobs", runtime.NumCPU(), "how many run at once")
	only := flag.String("only", "", "run those whose names match this regular expression")
	flag.Parse()
	if err := runAll(*each, *jobs, *only); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runAll(each time.Duration, jobs int, only string) error {
	chosen, err := regexp.Compile(only)
	if err != nil {
		return err
	}
	// To either fuzzer, no time at all means for ever.
	if each < time.Second || jobs < 1 {
		return fmt.Errorf("-time %s, -jobs %d: give at least 1s and 1", each, jobs)
	}
	targets, err := find(os.DirFS("."), each)
	if err != nil {
		return err
	}
	var running errgroup.Group
	running.SetLimit(jobs)
	err = fmt.Errorf("no target matches %q", only)
	for _, t := range targets {
		if chosen.MatchString(t.name) {
			err = nil
			running.Go(t.run)
		}
	}
	if err != nil {
		return err
	}
	return running.Wait()
}

var declaration = regexp.MustCompile(`(?m)^func (Fuzz\w*)\(`)

// find returns the C core's target, and then those of Go.
func find(tree fs.FS, each time.Duration) ([]target, error) {
	targets := []target{{"vpp-plugin/fuzz", []string{"make", "-s", "-C", "vpp-plugin/fuzz", "run", fmt.Sprint("SECONDS=", int(each.Seconds()))}}}
	err := fs.WalkDir(tree, ".", func(file string, _ fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case file == "build" || file == ".git":
			return fs.SkipDir
		case !strings.HasSuffix(file, "_test.go"):
			return nil
		}
		text, err := fs.ReadFile(tree, file)
		for _, match := range declaration.FindAllStringSubmatch(string(text), -1) {
			dir, name := path.Dir(file), match[1]
			targets = append(targets, target{dir + " " + name, []string{
				"go", "test", "./" + dir, "-run", "^$", "-fuzz", "^" + name + "$", "-fuzztime", each.String(), "-parallel", "1",
			}})
		}
		return err
	})
	return targets, err
}

// progress matches how Go's fuzzer and libFuzzer count their inputs.
var progress = regexp.MustCompile(`(?:execs|number_of_executed_units): +(\d+)`)

func (t target) run() error {
	out, err := exec.Command(t.command[0], t.command[1:]...).CombinedOutput()
	counts := progress.FindAllSubmatch(out, -1)
	if err != nil || counts == nil {
		fmt.Printf("FAIL  %s\n%s\n", t.name, out[max(0, len(out)-8<<10):])
		return fmt.Errorf("%s failed or did not run; repeat it with: %s", t.name, strings.Join(t.command, " "))
	}
	fmt.Printf("ok    %-56s %12s inputs\n", t.name, counts[len(counts)-1][1])
	return nil
}
