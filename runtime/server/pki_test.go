package server_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/server"
)

// serverName is in every certificate of these tests. No real resolver is asked for it.
const serverName = "plugins.test"

// identity is a certificate and its key, in memory and in files.
type identity struct {
	cert              *x509.Certificate
	key               *ecdsa.PrivateKey
	certFile, keyFile string
}

func newAuthority(t testing.TB, name string) *identity {
	return (*identity)(nil).issue(t, name, time.Hour)
}

// issue returns a certificate that ends after life. A nil authority issues a new authority.
func (ca *identity) issue(t testing.TB, name string, life time.Duration) *identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{serverName},
		NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: time.Now().Add(life),
	}
	if ca == nil {
		template.IsCA, template.BasicConstraintsValid, template.KeyUsage = true, true, x509.KeyUsageCertSign
		ca = &identity{cert: template, key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, ca.cert, key.Public(), ca.key)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	dir := t.TempDir()
	id := &identity{key: key, certFile: filepath.Join(dir, "cert.pem"), keyFile: filepath.Join(dir, "key.pem")}
	id.cert, err = x509.ParseCertificate(der)
	must(t, err)
	must(t, os.WriteFile(id.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	must(t, os.WriteFile(id.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return id
}

func (ca *identity) serverOptions(t testing.TB) server.Options {
	id := ca.issue(t, "server", time.Hour)
	return server.Options{Cert: id.certFile, Key: id.keyFile, ClientCA: ca.certFile}
}

// trustedBy returns the settings of a host that trusts the authority and presents id.
func (ca *identity) trustedBy(id *identity) *host.TLS {
	return &host.TLS{CA: ca.certFile, Cert: id.certFile, Key: id.keyFile, ServerName: serverName}
}

func (ca *identity) hostTLS(t testing.TB) *host.TLS {
	return ca.trustedBy(ca.issue(t, "host", time.Hour))
}

func copyFile(t testing.TB, to, from string) {
	t.Helper()
	data, err := os.ReadFile(from)
	must(t, err)
	must(t, os.WriteFile(to, data, 0o600))
}
