// Package secure is TLS 1.3 with client certificates, as hosts and servers use it:
// files that are read again as they change, a transport that costs no goroutine,
// and refusals in plain words.
package secure

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"
)

const maxFileBytes = 4 << 20

// Files names PEM files. Without CA, the system's authorities are trusted.
// Cert and Key go together.
type Files struct{ CA, Cert, Key string }

// Credentials is the content of Files. It is safe for concurrent use.
type Credentials struct {
	files Files

	mu      sync.Mutex
	content [3][]byte
	current *material
	failure string // the latest that was reported
}

type material struct {
	authorities *x509.CertPool
	own         tls.Certificate // empty if there is none
}

// NewCredentials returns credentials that [Credentials.Refresh] must fill before use.
func NewCredentials(files Files) *Credentials { return &Credentials{files: files} }

// Refresh reads the files. It compares content, as a rotation may keep times and sizes.
//
// Once they have been good, it keeps what it has while they are not, since a
// certificate and its key do not change in one step. It then tells warn, once.
func (c *Credentials) Refresh(warn func(error)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch err := c.load(); {
	case err == nil:
		c.failure = ""
	case c.current == nil:
		return err
	case err.Error() != c.failure:
		c.failure = err.Error()
		warn(err)
	}
	return nil
}

func (c *Credentials) load() (err error) {
	var content [3][]byte
	for i, path := range []string{c.files.CA, c.files.Cert, c.files.Key} {
		if content[i], err = read(path); err != nil {
			return err
		}
	}
	if c.current != nil && slices.EqualFunc(content[:], c.content[:], bytes.Equal) {
		return nil
	}
	next := new(material)
	if c.files.CA != "" {
		if next.authorities = x509.NewCertPool(); !next.authorities.AppendCertsFromPEM(content[0]) {
			return fmt.Errorf("%s holds no certificate in PEM form", c.files.CA)
		}
	}
	if c.files.Cert != "" {
		if next.own, err = tls.X509KeyPair(content[1], content[2]); err != nil {
			return fmt.Errorf("%s and %s are not a certificate and its key: %w", c.files.Cert, c.files.Key, err)
		}
	}
	c.content, c.current = content, next
	return nil
}

func read(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err == nil && len(data) > maxFileBytes {
		err = fmt.Errorf("%s is larger than %d bytes", path, maxFileBytes)
	}
	return data, errors.Join(err, file.Close())
}

func (c *Credentials) material() *material {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

// Expiry returns when this side's own certificate ends, or the zero time.
func (c *Credentials) Expiry() time.Time {
	if leaf := c.material().own.Leaf; leaf != nil {
		return leaf.NotAfter
	}
	return time.Time{}
}

func baseConfig() *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS13,
		SessionTicketsDisabled:      true, // Every connection meets the files as they are now.
		DynamicRecordSizingDisabled: true,
	}
}
