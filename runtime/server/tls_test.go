package server_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/runtime/server"
	"github.com/pluginart/pluginart/testdata/contracts/go/testapi"
)

func TestRefusalsAreClearOnBothSides(t *testing.T) {
	t.Parallel()
	ca, other := newAuthority(t, "ours"), newAuthority(t, "theirs")
	s := serve(t, subjectManifest(t), ca.serverOptions(t))
	misnamed := ca.hostTLS(t)
	misnamed.ServerName = "other.test"
	for _, c := range []struct {
		name         string
		tls          *host.TLS
		host, server string
	}{
		{"no certificate", &host.TLS{CA: ca.certFile, ServerName: serverName}, "requires a client certificate; set tls.cert", "it has no client certificate"},
		{"expired", ca.trustedBy(ca.issue(t, "old", -time.Hour)), "cert.pem has expired", `\"CN=old\" has expired`},
		{"another authority", ca.trustedBy(other.issue(t, "stranger", time.Hour)), `authority that the server does not trust ("CN=theirs")`, `\"CN=stranger\" is from an authority (\"CN=theirs\") that is not in`},
		{"plain text", nil, "it requires TLS", "it does not speak TLS"},
		{"server of another authority", other.hostTLS(t), "the server's certificate is not trusted", "it does not trust the certificate"},
		{"server of another name", misnamed, "valid for plugins.test, not other.test", "it does not trust the certificate"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := tryConnect(t, remoteSpec(c.tls, s.Address()))
			wantError(t, err, rpc.Unauthenticated, c.host)
			s.log.await(t, c.server)
		})
	}
	if strings.Contains(s.log.String(), "host connected") {
		t.Error("a refused host was let in")
	}
}

func TestTLSHostIsToldOfAPlainServer(t *testing.T) {
	t.Parallel()
	s := serve(t, subjectManifest(t, "lazy = true"), server.Options{})
	_, err := tryConnect(t, remoteSpec(newAuthority(t, "ca").hostTLS(t), s.Address()))
	wantError(t, err, rpc.Unauthenticated, "the server does not speak TLS")
}

func TestOlderTLSIsRefused(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "ca")
	s := serve(t, subjectManifest(t, "lazy = true"), ca.serverOptions(t))
	_, err := tls.Dial("tcp", s.Address(), &tls.Config{ServerName: serverName, MaxVersion: tls.VersionTLS12})
	if err == nil || !strings.Contains(err.Error(), "protocol version") {
		t.Fatalf("TLS 1.2 gave %v", err)
	}
}

func TestCertificatesAreReadAgain(t *testing.T) {
	t.Parallel()
	first, second := newAuthority(t, "first"), newAuthority(t, "second")
	o, before := first.serverOptions(t), first.hostTLS(t)
	o.ClientCA = filepath.Join(t.TempDir(), "ca.pem")
	copyFile(t, o.ClientCA, first.certFile)
	s := serve(t, subjectManifest(t), o)
	earlier := connect(t, remoteSpec(before, s.Address()))

	// Half of a rotation changes nothing.
	next := second.issue(t, "server", 2*time.Hour)
	copyFile(t, o.Cert, next.certFile)
	do(t, connect(t, remoteSpec(before, s.Address())), "")
	s.log.await(t, "keeping the earlier certificates")

	copyFile(t, o.Key, next.keyFile)
	copyFile(t, o.ClientCA, second.certFile)
	do(t, connect(t, remoteSpec(second.hostTLS(t), s.Address())), "")
	s.awaitMetric(t, fmt.Sprintf("pluginart_certificate_expiry_timestamp_seconds %d", next.cert.NotAfter.Unix()))
	do(t, earlier, "")

	// A host that is refused recovers when its own files change.
	files := second.trustedBy(first.issue(t, "host", time.Hour))
	spec := remoteSpec(files, s.Address())
	spec.Lazy = true
	p := connect(t, spec)
	_, err := testapi.NewTestClient(p).Do(testContext(t), &testapi.Msg{})
	wantError(t, err, rpc.Unauthenticated, "does not trust")
	renewed := second.issue(t, "host", time.Hour)
	copyFile(t, files.Cert, renewed.certFile)
	copyFile(t, files.Key, renewed.keyFile)
	awaitReplicas(t, p, 1)
	do(t, p, "")
}

func idleSocket(t *testing.T, s *served) net.Conn {
	socket, err := net.Dial("tcp", s.Address())
	must(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	must(t, socket.SetDeadline(time.Now().Add(patience/2)))
	return socket
}

func wantHungUp(t *testing.T, socket net.Conn) {
	t.Helper()
	if _, err := io.ReadAll(socket); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the server kept the connection")
	}
}

func TestHandshakesAreBoundedInTime(t *testing.T) {
	t.Parallel()
	for _, o := range []server.Options{{}, newAuthority(t, "ca").serverOptions(t)} {
		o.HandshakeTimeout = 50 * time.Millisecond
		s := serve(t, subjectManifest(t, "lazy = true"), o)
		wantHungUp(t, idleSocket(t, s))
		s.log.await(t, "did not finish the handshake within 50ms")
		s.awaitMetric(t, "pluginart_refused_connections_total 1")
	}
}

func TestIdleSocketsDoNotKeepAHostOut(t *testing.T) {
	t.Parallel()
	ca := newAuthority(t, "ca")
	o := ca.serverOptions(t)
	o.MaxHandshakes = 2
	s := serve(t, subjectManifest(t), o)
	first, second := idleSocket(t, s), idleSocket(t, s)
	idleSocket(t, s)
	wantHungUp(t, first)
	s.awaitMetric(t, "pluginart_handshakes 2")
	do(t, connect(t, remoteSpec(ca.hostTLS(t), s.Address())), "")
	wantHungUp(t, second)
	s.log.await(t, "too many handshakes")
	s.awaitMetric(t, "pluginart_handshakes 1")
}

// The manifest is missing, so that a broken check could not open a port either.
func TestListenChecksItsOptions(t *testing.T) {
	t.Parallel()
	for want, o := range map[string]server.Options{
		"other machines can reach :7443":     {Address: ":7443"},
		"other machines can reach [::]:7443": {Address: "[::]:7443"},
		"go together":                        {Address: "127.0.0.1:0", Cert: "c", Key: "k"},
		"--plaintext does not go with":       {Address: "127.0.0.1:0", Cert: "c", Key: "k", ClientCA: "a", Plaintext: true},
		`"7443" is not an address`:           {Address: "7443"},
		`"unix:" is not an address`:          {Address: "127.0.0.1:0", AdminAddress: "unix:"},
		"negative":                           {Address: "127.0.0.1:0", MaxHandshakes: -1},
	} {
		if _, err := server.Listen("absent.toml", o); !errors.Is(err, server.ErrOptions) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v; want %q", o, err, want)
		}
	}
	if _, err := server.Listen("absent.toml", server.Options{Address: ":7443", Plaintext: true}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("--plaintext gave %v", err)
	}
	o := newAuthority(t, "ca").serverOptions(t)
	o.Address, o.ClientCA = "127.0.0.1:0", o.Key
	if _, err := server.Listen(subjectManifest(t), o); err == nil || !strings.Contains(err.Error(), "key.pem holds no certificate") {
		t.Errorf("a key in place of the authority gave %v", err)
	}
}

// The plugin is lazy and never called, so that a broken check could not connect either.
func TestHostChecksItsAddresses(t *testing.T) {
	t.Parallel()
	for want, r := range map[string]host.Remote{
		"is not on this machine": {Addresses: []string{"127.0.0.1:1", serverName + ":1"}},
		`expected "HOST:PORT"`:   {Addresses: []string{"7443"}},
		"is empty":               {},
		"go together":            {Addresses: []string{"127.0.0.1:1"}, TLS: &host.TLS{Cert: "c"}},
	} {
		_, err := tryConnect(t, host.Spec{Name: "subject", Remote: &r, Lazy: true}, host.WithResolver(new(zone)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v; want %q", r, err, want)
		}
	}
}
