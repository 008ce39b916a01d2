package etcd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// Config says how to reach an etcd cluster. Its YAML form is the file that
// ETCD_CONFIG names.
type Config struct {
	// Endpoints are host:port, http://host:port, https://host:port or
	// unix:///path.
	Endpoints   []string `yaml:"endpoints"`
	DialTimeout Duration `yaml:"dial-timeout"`
	// InsecureTransport turns TLS off whatever the files below say.
	InsecureTransport     bool   `yaml:"insecure-transport"`
	InsecureSkipTLSVerify bool   `yaml:"insecure-skip-tls-verify"`
	CertFile              string `yaml:"cert-file"`
	KeyFile               string `yaml:"key-file"`
	CAFile                string `yaml:"ca-file"`
	Username              string `yaml:"username"`
	PasswordFile          string `yaml:"password-file"`
}

// Duration is written as text, such as 2s, or as nanoseconds.
type Duration time.Duration

// UnmarshalYAML implements yaml.Unmarshaler.
func (d *Duration) UnmarshalYAML(node *yaml.Node) error {
	text := node.Value
	if _, err := strconv.ParseUint(text, 10, 63); err == nil {
		text += "ns"
	}
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed < 0 {
		return fmt.Errorf("line %d: %q is not a duration such as 2s", node.Line, node.Value)
	}
	*d = Duration(parsed)
	return nil
}

// needless are vpp-agent's settings for recovery, which Sixrail does unasked.
var needless = []string{"allow-delayed-start", "operation-timeout", "reconnect-interval", "resync-after-reconnect"}

// LoadConfig reads the file that ETCD_CONFIG names, if any. The endpoints are
// the first there are of: those given, the file's and ETCD_ENDPOINTS. With none
// at all, the agent runs the embedded server and other commands connect to it.
func LoadConfig(endpoints []string) (Config, error) {
	var c Config
	if path := os.Getenv("ETCD_CONFIG"); path != "" {
		var err error
		if c, err = readConfig(path); err != nil {
			return c, fmt.Errorf("ETCD_CONFIG %s: %w", path, err)
		}
	}
	separator := func(r rune) bool { return r == ',' || unicode.IsSpace(r) }
	for _, list := range [][]string{endpoints, c.Endpoints, {os.Getenv("ETCD_ENDPOINTS")}} {
		if c.Endpoints = strings.FieldsFunc(strings.Join(list, ","), separator); len(c.Endpoints) > 0 {
			break
		}
	}
	return c, nil
}

func readConfig(path string) (Config, error) {
	var file struct {
		Config `yaml:",inline"`
		Other  map[string]any `yaml:",inline"`
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return Config{}, err
	}
	if err := yaml.NewDecoder(bytes.NewReader(data)).Decode(&file); err != nil && !errors.Is(err, io.EOF) {
		return Config{}, err
	}
	for name := range file.Other {
		if name == "password" {
			return Config{}, errors.New("password: put it in a file of its own and name that as password-file")
		}
		if !slices.Contains(needless, name) {
			return Config{}, fmt.Errorf("%q is not a setting; there are endpoints, dial-timeout, insecure-transport, "+
				"insecure-skip-tls-verify, cert-file, key-file, ca-file, username and password-file", name)
		}
	}
	return file.Config, nil
}
