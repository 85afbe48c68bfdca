package repository

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/opencontainers/go-digest"
	specs "github.com/opencontainers/image-spec/specs-go"
	oci "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	"oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/credentials"
	"oras.land/oras-go/v2/registry/remote/errcode"

	"github.com/pluginart/pluginart/internal/installed"
)

const (
	indexTag = "index"

	indexArtifact   = "application/vnd.pluginart.index.v1"
	packageArtifact = "application/vnd.pluginart.package.v1"
	indexType       = indexArtifact + "+json"
	signatureType   = "application/vnd.pluginart.signature.v1.minisig"
	archiveType     = packageArtifact + ".tar+gzip"

	maxManifestBytes = 1 << 20
)

// registry is a repository of an OCI registry.
type registry struct {
	repo *remote.Repository
}

func openRegistry(u *url.URL, user *url.Userinfo, client *http.Client) (*registry, error) {
	repo, err := remote.NewRepository(u.Host + u.Path)
	if err != nil {
		return nil, fmt.Errorf("%s is not oci://REGISTRY/NAME, with a name in lower case: %w", u, err)
	}
	if repo.Reference.Reference != "" {
		return nil, fmt.Errorf("%s has a tag or digest; leave it out, and choose a release by its version", u)
	}
	credential := dockerCredential
	if user != nil {
		password, _ := user.Password()
		credential = auth.StaticCredential(u.Host, auth.Credential{Username: user.Username(), Password: password})
	}
	repo.Client = &auth.Client{Client: client, Credential: credential, Cache: auth.NewCache()}
	return &registry{repo}, nil
}

func dockerCredential(ctx context.Context, host string) (auth.Credential, error) {
	stored, err := credentials.NewStoreFromDocker(credentials.StoreOptions{})
	if err != nil {
		return auth.EmptyCredential, fmt.Errorf("read Docker's credentials: %w", err)
	}
	found, err := credentials.Credential(stored)(ctx, host)
	if err != nil { // Its text may quote what is stored.
		return found, fmt.Errorf("the login for %s in %s cannot be read, or its credential helper failed; run `docker login %[1]s`", host, stored.ConfigPath())
	}
	return found, nil
}

// do makes requests, again without TLS if the registry is on loopback and has none, and explains their error.
func (r *registry) do(requests func() error) error {
	host := r.repo.Reference.Registry
	err := requests()
	if errors.Is(err, http.ErrSchemeMismatch) && isLoopback(&url.URL{Host: host}) {
		r.repo.PlainHTTP = true
		err = requests()
	}
	answer, _ := errors.AsType[*errcode.ErrorResponse](err)
	switch {
	case errors.Is(err, errdef.ErrNotFound):
		return fmt.Errorf("%w (404)", errNotFound)
	case errors.Is(err, auth.ErrBasicCredentialNotFound):
		return fmt.Errorf("%w without a login; run `docker login %s`", errRefused, host)
	case answer != nil && (answer.StatusCode == http.StatusUnauthorized || answer.StatusCode == http.StatusForbidden):
		return fmt.Errorf("%w (%d); check the name, and the login from `docker login %s`", errRefused, answer.StatusCode, host)
	}
	return err
}

func (r *registry) readIndex(ctx context.Context) (index, signature []byte, err error) {
	err = r.do(func() error {
		_, data, err := oras.FetchBytes(ctx, r.repo, indexTag, oras.FetchBytesOptions{MaxBytes: maxManifestBytes})
		if err != nil {
			return err
		}
		var m oci.Manifest
		if json.Unmarshal(data, &m) != nil || m.ArtifactType != indexArtifact {
			return fmt.Errorf("the tag %q is not an index of pluginart's", indexTag)
		}
		index, signature, err = readIndexFiles(func(name string) (io.ReadCloser, error) {
			for _, layer := range m.Layers {
				if layer.Annotations[oci.AnnotationTitle] == name && layer.Digest.Validate() == nil {
					return r.repo.Blobs().Fetch(ctx, layer)
				}
			}
			return nil, errNotFound
		})
		return err
	})
	return index, signature, err
}

func layer(mediaType, name, sha256 string, size int64) oci.Descriptor {
	return oci.Descriptor{
		MediaType: mediaType, Digest: digest.NewDigestFromEncoded(digest.SHA256, sha256), Size: size,
		Annotations: map[string]string{oci.AnnotationTitle: name},
	}
}

func archiveLayer(item Item) oci.Descriptor {
	return layer(archiveType, item.File(), item.SHA256, item.Size)
}

func (r *registry) open(ctx context.Context, item Item) (body io.ReadCloser, err error) {
	err = r.do(func() error {
		body, err = r.repo.Blobs().Fetch(ctx, archiveLayer(item))
		return err
	})
	return body, err
}

func (r *registry) has(ctx context.Context, item Item) (found bool, err error) {
	err = r.do(func() error {
		found, err = r.repo.Exists(ctx, archiveLayer(item))
		return err
	})
	return found, err
}

func (r *registry) putArchive(ctx context.Context, item Item, archive *os.File) error {
	return r.do(func() error { return r.repo.Push(ctx, archiveLayer(item), io.NewSectionReader(archive, 0, item.Size)) })
}

// putIndex tags each new release, which keeps its archives from the registry's
// garbage collector, and then moves the one tag that installs read.
func (r *registry) putIndex(ctx context.Context, x, old *Index) error {
	return r.do(func() error {
		if _, err := oras.PushBytes(ctx, r.repo, oci.MediaTypeEmptyJSON, oci.DescriptorEmptyJSON.Data); err != nil {
			return err
		}
		for _, release := range x.Releases {
			if known := old.Release(release.Version); known == nil || known.Extends(release) != nil {
				if err := r.putRelease(ctx, x, release); err != nil {
					return err
				}
			}
		}
		var layers []oci.Descriptor
		for _, file := range []struct {
			mediaType, name string
			data            []byte
		}{{indexType, indexFile, x.data}, {signatureType, signatureFile, x.signature}} {
			if file.data == nil {
				continue
			}
			if _, err := oras.PushBytes(ctx, r.repo, file.mediaType, file.data); err != nil {
				return err
			}
			layers = append(layers, layer(file.mediaType, file.name, installed.Digest(file.data), int64(len(file.data))))
		}
		_, err := oras.TagBytes(ctx, r.repo, oci.MediaTypeImageManifest, artifact(indexArtifact, layers...), indexTag)
		return err
	})
}

func (r *registry) putRelease(ctx context.Context, x *Index, release *installed.Release) error {
	all := oci.Index{
		Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: oci.MediaTypeImageIndex, ArtifactType: packageArtifact,
		Annotations: map[string]string{oci.AnnotationTitle: x.Name, oci.AnnotationVersion: release.Version},
	}
	for _, item := range x.items(release) {
		data := artifact(packageArtifact, archiveLayer(item))
		one := content.NewDescriptorFromBytes(oci.MediaTypeImageManifest, data)
		if _, err := oras.PushBytes(ctx, r.repo, one.MediaType, data); err != nil {
			return err
		}
		one.ArtifactType = packageArtifact
		if system, architecture, ok := strings.Cut(item.Platform, "/"); ok {
			one.Platform = &oci.Platform{OS: system, Architecture: architecture}
		}
		all.Manifests = append(all.Manifests, one)
	}
	_, err := oras.TagBytes(ctx, r.repo, oci.MediaTypeImageIndex, marshal(all), release.Version)
	return err
}

// artifact returns a manifest. Unlike those of oras it has no time, so that publishing again changes nothing.
func artifact(kind string, layers ...oci.Descriptor) []byte {
	return marshal(oci.Manifest{
		Versioned: specs.Versioned{SchemaVersion: 2}, MediaType: oci.MediaTypeImageManifest,
		ArtifactType: kind, Config: oci.DescriptorEmptyJSON, Layers: layers,
	})
}
