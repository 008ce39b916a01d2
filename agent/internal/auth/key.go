package auth

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

const shortestKey, longestKey = 16, 1024

// Key is a shared secret. It does not show when printed, logged or encoded.
type Key []byte

// ReadKey returns a file's content without the white space around it.
func ReadKey(path string) (Key, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, longestKey+1))
	if err != nil {
		return nil, err
	}
	key := bytes.TrimSpace(content)
	if len(key) < shortestKey || len(content) > longestKey {
		return nil, fmt.Errorf("%s must hold a key of %d to %d bytes; `openssl rand -hex 32` makes one", path, shortestKey, longestKey)
	}
	return key, nil
}

// Format implements fmt.Formatter.
func (Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, intent.Redaction) }

// MarshalText implements encoding.TextMarshaler.
func (Key) MarshalText() ([]byte, error) { return []byte(intent.Redaction), nil }
