// Package manual finds the examples in the pages under docs/.
//
// A fenced block with title="NAME" after its language is a file of that name.
// A console block is commands after "$ ", each followed by what it prints, in
// which "..." stands for any text. A command goes on after a backslash at the
// end of a line, and to the end of a here-document.
package manual

import (
	"regexp"
	"strings"
)

// Block is a fenced block of a page.
type Block struct {
	Line                  int
	Language, Title, Text string
}

var opening = regexp.MustCompile("^( *)```(\\w*)(?: +title=\"([^\"]+)\")?")

// Blocks returns a page's fenced blocks in order.
func Blocks(page string) (blocks []Block) {
	var open *Block
	var indent string
	for n, line := range strings.Split(page, "\n") {
		switch parts := opening.FindStringSubmatch(line); {
		case open == nil && parts != nil:
			open, indent = &Block{Line: n + 1, Language: parts[2], Title: parts[3]}, parts[1]
		case open == nil:
		case strings.TrimSpace(line) == "```":
			blocks, open = append(blocks, *open), nil
		default:
			open.Text += strings.TrimPrefix(line, indent) + "\n"
		}
	}
	return blocks
}

// Command is one step of a console block.
type Command struct {
	Line         int
	Text, Output string
}

var hereDocument = regexp.MustCompile(`[^<]<<-? *['"]?(\w+)`)

// Commands returns the steps of a console block.
func (b Block) Commands() (commands []Command) {
	var terminator string
	var continued bool
	for n, line := range strings.Split(strings.TrimSuffix(b.Text, "\n"), "\n") {
		text, prompted := strings.CutPrefix(line, "$ ")
		switch last := len(commands) - 1; {
		case terminator != "" || continued:
			commands[last].Text += "\n" + line
		case prompted:
			commands = append(commands, Command{Line: b.Line + n + 1, Text: text})
		case last >= 0:
			commands[last].Output += line + "\n"
			continue
		}
		continued = strings.HasSuffix(line, `\`)
		if parts := hereDocument.FindStringSubmatch(line); terminator == "" && parts != nil {
			terminator = parts[1]
		} else if line == terminator {
			terminator = ""
		}
	}
	return commands
}

var (
	reading = regexp.MustCompile(`^(curl|etcdctl get|vppctl show|sixrail (get|status|diff))\b`)
	writing = regexp.MustCompile(`\s(-[a-zA-Z]*[XdT]|--data|--json|--request|--upload-file)|sixrail (apply|delete)`)
)

// Repeatable reports whether the command only reads, so that it may be tried
// again while an earlier one is still taking effect.
func (c Command) Repeatable() bool {
	return reading.MatchString(c.Text) && !writing.MatchString(c.Text)
}

// Matches compares output with what the page shows, with white space collapsed.
// A page that shows nothing accepts anything.
func (c Command) Matches(output string) bool {
	collapse := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	pieces := strings.Split(collapse(c.Output), "...")
	for i, p := range pieces {
		pieces[i] = regexp.QuoteMeta(strings.TrimSpace(p))
	}
	return c.Output == "" || regexp.MustCompile("^"+strings.Join(pieces, ".*")+"$").MatchString(collapse(output))
}
