package harness

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
)

const racesVariable = "SIXRAIL_TEST_RACES"

// raced reports whether the tests were built with the race detector.
func raced() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// watchRaces has every process that the tests start report its races in one folder,
// since most are killed and have no exit code to tell of them.
func watchRaces() error {
	if !raced() {
		return nil
	}
	dir, err := os.MkdirTemp("", "races-")
	if err != nil {
		return err
	}
	return errors.Join(os.Setenv(racesVariable, dir), os.Setenv("GORACE", fmt.Sprintf(`log_path="%s/race" atexit_sleep_ms=0`, dir)))
}

// collectRaces returns the reports in that folder, and removes it.
func collectRaces() error {
	dir := os.Getenv(racesVariable)
	if dir == "" {
		return nil
	}
	files, err := os.ReadDir(dir)
	for _, file := range files {
		report, failure := os.ReadFile(filepath.Join(dir, file.Name()))
		err = errors.Join(err, failure, fmt.Errorf("a process met a data race:\n%s", report))
	}
	return errors.Join(err, os.RemoveAll(dir))
}
