package secure

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// ErrPlainText is the error of [Credentials.Accept] for a client that does not speak TLS.
var ErrPlainText = errors.New("it does not speak TLS")

// Dial shakes hands with a server whose certificate must be for name. A server's
// refusal comes after that, as the error of the first Read. Either side's has
// the code [rpc.Unauthenticated]. The caller closes the socket after an error.
func (c *Credentials) Dial(ctx context.Context, socket net.Conn, name string) (transport.Transport, error) {
	m, config := c.material(), baseConfig()
	config.ServerName, config.RootCAs = name, m.authorities
	// Left to choose, TLS would hold back a certificate of another authority,
	// and both sides would then report that there is none.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &m.own, nil }
	s := newStream(socket, tls.Client, config)
	s.explain = func(err error) error { return c.explainRefusal(m, err) }
	err := s.handshake(ctx)
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return nil, rpc.Errorf(rpc.Unauthenticated, "the server's certificate is not trusted: %w; check tls.ca and tls.server_name", bad.Err)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return nil, rpc.Errorf(rpc.Unauthenticated, "the server does not speak TLS; start it with --cert, --key and --client-ca, or remove tls")
	}
	if err != nil {
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return s.transport(), nil
}

// explainRefusal puts a server's alert into words, and leaves other errors alone.
func (c *Credentials) explainRefusal(m *material, err error) error {
	alert := alertOf(err)
	leaf := m.own.Leaf
	switch {
	case !strings.Contains(alert, "certificate"):
		return err
	case leaf == nil:
		return rpc.Errorf(rpc.Unauthenticated, "it requires a client certificate; set tls.cert and tls.key")
	case strings.Contains(alert, "expired"):
		return rpc.Errorf(rpc.Unauthenticated, "the client certificate %s has expired or is not yet valid (%s); renew it", c.files.Cert, validity(leaf))
	case strings.Contains(alert, "unknown certificate authority"):
		return rpc.Errorf(rpc.Unauthenticated, "the client certificate %s is from an authority that the server does not trust (%q); check its --client-ca", c.files.Cert, leaf.Issuer)
	}
	return rpc.Errorf(rpc.Unauthenticated, "the client certificate %s is not accepted (%s); the server's log has the reason", c.files.Cert, alert)
}

// alertOf returns the text of an alert that the peer sent, or "". Its type is not exported.
func alertOf(err error) string {
	if e, ok := errors.AsType[*net.OpError](err); ok && e.Op == "remote error" {
		return e.Err.Error()
	}
	return ""
}

func validity(leaf *x509.Certificate) string {
	return fmt.Sprintf("valid from %s to %s", leaf.NotBefore.UTC().Format(time.RFC3339), leaf.NotAfter.UTC().Format(time.RFC3339))
}

// Accept shakes hands with a client, and returns the subject of its certificate.
// The caller closes the socket after an error.
func (c *Credentials) Accept(ctx context.Context, socket net.Conn) (t transport.Transport, subject string, err error) {
	m, config := c.material(), baseConfig()
	config.Certificates = []tls.Certificate{m.own}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, m.authorities
	s := newStream(socket, tls.Server, config)
	if err := s.handshake(ctx); err != nil {
		return nil, "", c.explainClient(err)
	}
	return s.transport(), s.tls.ConnectionState().PeerCertificates[0].Subject.String(), nil
}

func (c *Credentials) explainClient(err error) error {
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		leaf := bad.UnverifiedCertificates[0]
		if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
			return fmt.Errorf("its certificate %q has expired or is not yet valid (%s)", invalid.Cert.Subject, validity(invalid.Cert))
		}
		if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
			return fmt.Errorf("its certificate %q is from an authority (%q) that is not in %s", leaf.Subject, leaf.Issuer, c.files.CA)
		}
		return fmt.Errorf("its certificate %q is not accepted: %w", leaf.Subject, bad.Err)
	}
	if header, ok := errors.AsType[tls.RecordHeaderError](err); ok && header.Conn != nil {
		return ErrPlainText
	}
	switch {
	case strings.Contains(alertOf(err), "certificate"):
		return fmt.Errorf("it does not trust the certificate %s (%s)", c.files.Cert, alertOf(err))
	case strings.Contains(err.Error(), "didn't provide a certificate"):
		return errors.New("it has no client certificate")
	}
	return err
}
