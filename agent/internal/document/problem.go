package document

import (
	"fmt"
	"strings"
)

// maxProblems bounds a report. Loading stops when it is full.
const maxProblems = 200

// Place is where something stands in a file.
type Place struct {
	File string
	// Line counts from 1, and is 0 for the file as a whole.
	Line int
	// Path leads from the document's top, as in vppConfig.routes[2].dstNetwork.
	Path string
}

func (p Place) String() string {
	s := p.File
	if p.Line > 0 {
		s += fmt.Sprintf(":%d", p.Line)
	}
	if p.Path != "" {
		s += ": " + p.Path
	}
	return s
}

// Problem is one fault in a file.
type Problem struct {
	Place
	Cause string
	// Unimplemented marks a request that is well formed but beyond Sixrail.
	Unimplemented bool
	// Part is the intent at fault as JSON, without secrets. It is empty for a
	// fault outside any intent.
	Part string
}

func (p Problem) String() string { return p.Place.String() + ": " + p.Cause }

// Error lists what is wrong with a file.
type Error struct {
	Problems []Problem
	// More says that the list is full and there may be others.
	More bool
}

// Add appends a problem unless the list is full.
func (e *Error) Add(p Problem) {
	if e.More = len(e.Problems) == maxProblems; !e.More {
		e.Problems = append(e.Problems, p)
	}
}

// OrNil returns e as an error if it has any problem.
func (e *Error) OrNil() error {
	if len(e.Problems) == 0 {
		return nil
	}
	return e
}

// Error gives one line to each problem.
func (e *Error) Error() string {
	var lines []string
	for _, p := range e.Problems {
		lines = append(lines, p.String())
	}
	if e.More {
		lines = append(lines, fmt.Sprintf("stopped after %d problems", maxProblems))
	}
	return strings.Join(lines, "\n")
}
