package document

import (
	"bytes"
	"encoding/json"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// These noncharacters stand in for text while the YAML parser runs.
const (
	// doubleColon keeps an unquoted 2001:db8:: or ::/0 from passing for a key.
	doubleColon = "\ufdd0"
	// notUTF8 marks bytes of a legacy code page, which only a comment may have.
	notUTF8 = "\ufdd1"
)

const byteOrderMark = "\ufeff"

// prepare turns a file as it was saved into UTF-8 for the YAML parser, with
// every line in its place.
func prepare(data []byte) ([]byte, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, err
		}
	}
	if !utf8.Valid(data) {
		data = bytes.ToValidUTF8(data, []byte(notUTF8))
	}
	// Files that were joined have a mark at the start of each part, and some
	// DOS tools end a file with Ctrl-Z.
	data = bytes.TrimPrefix(bytes.TrimRight(data, "\x00\x1a"), []byte(byteOrderMark))
	data = bytes.ReplaceAll(data, []byte("\n"+byteOrderMark), []byte("\n"))
	for line := range bytes.Lines(data) {
		// Editors allow such comments in JSON. The data is a copy by now.
		if line = bytes.TrimLeft(line, " \t"); bytes.HasPrefix(line, []byte("//")) {
			line[0] = '#'
		}
	}
	if bytes.Contains(data, []byte(`\`)) && json.Valid(data) {
		data = jsonEscape.ReplaceAllFunc(data, unescape)
	}
	return bytes.ReplaceAll(data, []byte("::"), []byte(doubleColon)), nil
}

// wideEncoding knows UTF-16 and UTF-32 by a byte-order mark, or else by the
// zeros in the first character, which is ASCII (YAML 1.2, section 5.2).
func wideEncoding(b []byte) encoding.Encoding {
	if len(b) < 2 {
		return nil
	}
	little := b[0] == 0xff && b[1] == 0xfe || b[0] != 0 && b[1] == 0
	switch {
	case b[0] == 0 && b[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case little && bytes.HasPrefix(b[2:], []byte{0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case little:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case b[0] == 0xfe && b[1] == 0xff || b[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// jsonEscape matches the escapes of JSON that the YAML parser lacks, a slash and
// a surrogate pair, or an escaped backslash, which must not be taken for the
// start of one.
var jsonEscape = regexp.MustCompile(`(?i)\\[\\/]|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}`)

func unescape(escape []byte) []byte {
	var s string
	if json.Unmarshal([]byte(`"`+string(escape)+`"`), &s) != nil || s == `\` {
		return escape
	}
	return []byte(s)
}
