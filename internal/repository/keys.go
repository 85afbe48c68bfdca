package repository

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"aead.dev/minisign"

	"github.com/pluginart/pluginart/internal/textfile"
)

const maxKeyBytes = 16 << 10

// ErrOtherKey ends the error for an index that is signed, but not with the key that is expected.
var ErrOtherKey = errors.New("get the new one from the author, and install with that")

// SecretKey signs an index.
type SecretKey struct {
	// Replaces is the public key of an index that this one may sign too, or empty.
	Replaces string

	key minisign.PrivateKey
}

// WriteKeys makes a pair of keys in path and path.pub, which must not exist, and
// returns the public one. With no password, the secret one is not encrypted.
func WriteKeys(path, password string) (string, error) {
	public, secret, err := minisign.GenerateKey(rand.Reader)
	if err != nil {
		return "", err
	}
	text, err := secret.MarshalText()
	if password != "" {
		text, err = minisign.EncryptKey(password, secret)
	}
	if err == nil {
		err = create(path, string(text)+"\n", 0o600)
	}
	if err != nil {
		return "", err
	}
	if err := create(path+".pub", fmt.Sprintf("untrusted comment: minisign public key %016X\n%s\n", public.ID(), public), 0o644); err != nil {
		return "", errors.Join(err, os.Remove(path))
	}
	return public.String(), nil
}

func create(path, text string, mode os.FileMode) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and a key is never overwritten; choose another name", path)
	} else if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// ReadSecretKey reads a secret key of minisign's. It asks for a password only if that is encrypted.
func ReadSecretKey(path string, password func() (string, error)) (*SecretKey, error) {
	text, err := textfile.Read(path, maxKeyBytes)
	if err != nil {
		return nil, err
	}
	s, data := new(SecretKey), []byte(strings.TrimSpace(text))
	if !minisign.IsEncrypted(data) {
		if s.key.UnmarshalText(data) != nil {
			return nil, fmt.Errorf("%s is not a secret key; name the file that `pluginart keygen` wrote, without .pub", path)
		}
		return s, nil
	}
	word, err := password()
	if err != nil {
		return nil, fmt.Errorf("%s is encrypted: %w", path, err)
	}
	if s.key, err = minisign.DecryptKey(word, data); err != nil {
		return nil, fmt.Errorf("the password of %s is wrong, or the file is damaged", path)
	}
	return s, nil
}

// IsSecretKey reports whether a file is one for [ReadSecretKey], encrypted or not.
func IsSecretKey(path string) bool {
	if info, err := os.Stat(path); err != nil || info.Size() > maxKeyBytes {
		return false
	}
	text, _ := textfile.Read(path, maxKeyBytes) // What is not text is no key.
	data := []byte(strings.TrimSpace(text))
	return minisign.IsEncrypted(data) || new(minisign.PrivateKey).UnmarshalText(data) == nil
}

func (s *SecretKey) public() string { return s.key.Public().(minisign.PublicKey).String() }

// sign leaves out minisign's usual timestamp, so that the same index gets the same signature.
func (s *SecretKey) sign(x *Index) []byte {
	r := minisign.NewReader(bytes.NewReader(x.data))
	_, _ = io.Copy(io.Discard, r) // It reads from memory.
	return r.SignWithComments(s.key, "pluginart index of "+x.Name, fmt.Sprintf("signature from minisign key %016X", s.key.ID()))
}

// PublicKey returns a key as a manifest has it, given that, a key file's text, or its path.
func PublicKey(given string) (string, error) {
	var key minisign.PublicKey
	if key.UnmarshalText([]byte(strings.TrimSpace(given))) == nil {
		return key.String(), nil
	}
	text, err := textfile.Read(given, maxKeyBytes)
	if cause, ok := errors.AsType[*os.PathError](err); ok && len(given) > 150 {
		err = cause.Err // What was given may be a secret key.
	}
	if err != nil {
		return "", fmt.Errorf("the key is neither a public key nor a file that holds one: %w", err)
	}
	if words := strings.Fields(text); len(words) == 0 || key.UnmarshalText([]byte(words[len(words)-1])) != nil {
		return "", fmt.Errorf("%s is not a public key; name the author's .pub file", given)
	}
	return key.String(), nil
}

// keyID returns the number that minisign shows for a public key, or "" if it is not one.
func keyID(publicKey string) string {
	var key minisign.PublicKey
	if key.UnmarshalText([]byte(publicKey)) != nil {
		return ""
	}
	return fmt.Sprintf("%016X", key.ID())
}

// signer returns the keyID that the index's signature claims, or "" if it has none that can be read.
func (x *Index) signer() string {
	var signature minisign.Signature
	if signature.UnmarshalText(x.signature) != nil {
		return ""
	}
	return fmt.Sprintf("%016X", signature.KeyID)
}

// checkSuccessor fails if a signature by the keyID next would change the index's key, and oldKey is not that key.
func (x *Index) checkSuccessor(next, oldKey string) error {
	switch now := x.signer(); {
	case now == "" || now == next || now == keyID(oldKey):
		return nil
	case oldKey != "":
		return fmt.Errorf("its index is signed with the key %s, and --old-key is %s", now, keyID(oldKey))
	default:
		return fmt.Errorf("its index is signed with the key %s, not %s; to change keys, which stops each user's updates until they "+
			"install with the new one, name the public key so far with --old-key", now, next)
	}
}

// mayVouchFor fails unless a signed index is as this key, or the one that it replaces, left it.
// Or the new signature would vouch for whatever someone put there.
func (s *SecretKey) mayVouchFor(x *Index) error {
	signer := s.public()
	if err := x.checkSuccessor(keyID(signer), s.Replaces); err != nil {
		return err
	}
	if s.Replaces != "" && x.signer() != keyID(signer) {
		signer = s.Replaces
	}
	if err := x.Verify(signer); err != nil {
		return fmt.Errorf("%w; if the index is yours as it stands, delete %s and package again", err, signatureFile)
	}
	return nil
}

// Verify fails unless the index is signed with the key.
func (x *Index) Verify(publicKey string) error {
	var key minisign.PublicKey
	var signature minisign.Signature
	switch {
	case key.UnmarshalText([]byte(publicKey)) != nil:
		return fmt.Errorf("%.80q is not a public key", publicKey)
	case x.signature == nil:
		return fmt.Errorf("the index is not signed, and the key %016X is expected", key.ID())
	case signature.UnmarshalText(x.signature) != nil:
		return fmt.Errorf("%s is not a signature", signatureFile)
	case signature.KeyID != key.ID():
		return fmt.Errorf("the index is signed with the key %016X, not with the expected %016X; "+
			"if the author has changed keys, %w", signature.KeyID, key.ID(), ErrOtherKey)
	case !minisign.Verify(key, x.data, x.signature):
		return errors.New("the signature does not match the index, which was changed after it was signed or is only half published")
	}
	return nil
}
