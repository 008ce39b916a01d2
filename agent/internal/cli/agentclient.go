package cli

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/oam/console"
	"github.com/sixrail/sixrail/agent/internal/rest"
)

// agentAccess is the flags with which a command gets into agents' REST.
type agentAccess struct{ tokenFile, caFile, certFile, keyFile string }

func addAgentAccessFlags(cmd *cobra.Command) *agentAccess {
	a, flags := &agentAccess{}, cmd.Flags()
	flags.StringVar(&a.tokenFile, "token-file", "", "the `file` with the agent's bearer token")
	flags.StringVar(&a.caFile, "ca-file", "", "the `file` with the CA of the agent's certificate")
	flags.StringVar(&a.certFile, "cert-file", "", "the `file` with a client certificate")
	flags.StringVar(&a.keyFile, "key-file", "", "the `file` with that certificate's key")
	return a
}

// client prepares calls to host:port or a URL.
func (a *agentAccess) client(address string) (*console.Client, error) {
	whole := address
	if !strings.Contains(address, "://") {
		if whole = "http://" + address; a.caFile+a.certFile != "" {
			whole = "https://" + address
		}
	}
	u, err := url.Parse(whole)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, usageError{fmt.Errorf("--agent %q: write host:port or https://host:port", address)}
	}
	token, err := rest.ReadToken(a.tokenFile)
	if err != nil {
		return nil, err
	}
	secure, err := a.tls()
	if err != nil {
		return nil, err
	}
	const patience = 30 * time.Second
	return &console.Client{URL: strings.TrimSuffix(whole, "/"), Token: string(token), HTTP: &http.Client{Transport: &http.Transport{
		DialContext: (&net.Dialer{Timeout: patience}).DialContext, TLSClientConfig: secure,
		TLSHandshakeTimeout: patience, ResponseHeaderTimeout: patience,
	}}}, nil
}

func (a *agentAccess) tls() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if (a.certFile == "") != (a.keyFile == "") {
		return nil, usageError{errors.New("give both --cert-file and --key-file")}
	}
	if a.certFile != "" {
		certificate, err := tls.LoadX509KeyPair(a.certFile, a.keyFile)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	if a.caFile != "" {
		authorities, err := os.ReadFile(a.caFile)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("%s holds no PEM certificate", a.caFile)
		}
	}
	return config, nil
}
