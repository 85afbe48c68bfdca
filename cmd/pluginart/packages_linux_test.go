package main

import (
	"archive/zip"
	"context"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/cmd/pluginart/internal/jsoncall"
	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/host"
)

// shipping is an author and a user, on one machine.
type shipping struct {
	*testing.T
	dir  string
	env  []string
	site *httptest.Server // serves dir/dist, with the certificate that dir/cert.pem trusts
}

func newShipping(t *testing.T, goEnv map[string]string) *shipping {
	s := &shipping{T: t, dir: t.TempDir(), env: os.Environ()}
	for name, value := range goEnv {
		s.env = append(s.env, name+"="+value)
	}
	s.site = httptest.NewTLSServer(http.FileServer(http.Dir(s.path("dist"))))
	t.Cleanup(s.site.Close)
	key, err := x509.MarshalPKCS8PrivateKey(s.site.TLS.Certificates[0].PrivateKey)
	s.check(err)
	s.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	s.write("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.site.Certificate().Raw})))
	s.env = append(s.env, "GORACE=atexit_sleep_ms=0", "DOCKER_CONFIG="+s.dir, "PIP_NO_INDEX=1", "PIP_FIND_LINKS="+s.dir)
	return s
}

func (s *shipping) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *shipping) path(name string) string { return filepath.Join(s.dir, name) }

func (s *shipping) read(name string) string {
	data, err := os.ReadFile(s.path(name))
	s.check(err)
	return string(data)
}

func (s *shipping) write(name, text string) {
	s.check(os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	s.check(os.WriteFile(s.path(name), []byte(text), 0o644))
}

func (s *shipping) replace(name, old, text string) {
	s.Helper()
	if !strings.Contains(s.read(name), old) {
		s.Fatalf("%s has no %s", name, old)
	}
	s.write(name, strings.Replace(s.read(name), old, text, 1))
}

func (s *shipping) try(dir, line string) (string, error) {
	cmd := exec.CommandContext(s.Context(), "pluginart", strings.Fields(line)...)
	cmd.Dir, cmd.Env = s.path(dir), s.env
	if !strings.HasPrefix(line, "package") { // A build may need the machine's own authorities.
		cmd.Env = append(cmd.Env, "SSL_CERT_FILE="+s.path("cert.pem"))
	}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (s *shipping) run(dir, line string) string {
	s.Helper()
	out, err := s.try(dir, line)
	if err != nil {
		s.Fatalf("pluginart %s: %v\n%s", line, err, out)
	}
	return out
}

// registry starts a real one, with TLS and a password if it is to be closed, and returns its address.
func (s *shipping) registry(closed bool) string {
	program := testenv.Tool(s, "docker-registry")
	free, err := net.Listen("tcp", "127.0.0.1:0")
	s.check(err)
	address := free.Addr().String()
	s.check(free.Close())
	config := fmt.Sprintf("version: 0.1\nstorage:\n  filesystem:\n    rootdirectory: %q\nhttp:\n  addr: %s\n", s.path("registry"), address)
	if closed {
		hashed, err := bcrypt.GenerateFromPassword([]byte("hunter2"), bcrypt.MinCost)
		s.check(err)
		s.write("htpasswd", "me:"+string(hashed)+"\n")
		config += "  tls:\n    certificate: cert.pem\n    key: key.pem\nauth:\n  htpasswd:\n    realm: test\n    path: htpasswd\n"
	}
	s.write("registry.yml", config)
	cmd := exec.CommandContext(s.Context(), program, "serve", "registry.yml")
	cmd.Dir = s.dir
	s.check(cmd.Start())
	s.Cleanup(func() { _ = cmd.Wait() })
	testenv.Eventually(s, "the registry listens", func() bool {
		c, err := net.Dial("tcp", address)
		return err == nil && c.Close() == nil
	})
	return address
}

func (s *shipping) login(address, password string) {
	s.write("config.json", fmt.Sprintf(`{"auths":{%q:{"auth":%q}}}`, address, base64.StdEncoding.EncodeToString([]byte("me:"+password))))
}

// wheel makes a dependency that pip finds without an index.
func (s *shipping) wheel(version, code string) {
	var data strings.Builder
	w := zip.NewWriter(&data)
	info := "peek-" + version + ".dist-info/"
	for name, text := range map[string]string{
		"peek.py": code, info + "RECORD": "", info + "METADATA": "Metadata-Version: 2.1\nName: peek\nVersion: " + version + "\n",
		info + "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
	} {
		f, err := w.Create(name)
		s.check(err)
		_, err = io.WriteString(f, text)
		s.check(err)
	}
	s.check(w.Close())
	s.write("peek-"+version+"-py3-none-any.whl", data.String())
}

// ship takes the project in hello, whose Greet in file answers with "one " and the text of a file, through its life.
func (s *shipping) ship(file, source string, publish func(dist string)) {
	s.replace("hello/pluginart.toml", `name = "hello"`, "name = \"hello\"\nsandbox = { read = [\"docs\"] }")
	s.run(".", "keygen me.key")
	s.run("hello", "package hello --version 1.0.0 --out ../dist --sign ../me.key")
	publish("dist")
	s.run(".", "publish dist next")
	s.wheel("2.0", "raise SystemExit('this is not the version that the author tested')")
	s.replace(file, "one ", "two ")
	s.run("hello", "package hello --version 1.0.1 --out ../next --sign ../me.key")
	s.check(os.RemoveAll(s.path("hello")))

	s.write("app/docs/a", "granted")
	s.write("app/secret", "kept")
	if out := s.run("app", "install "+source+" --version 1.0 --key ../me.key.pub --yes"); !strings.Contains(out, "asks to read docs") {
		s.Errorf("install printed:\n%s", out)
	}
	h, err := host.Open(s.Context(), s.path("app/pluginart.toml"), host.WithLogger(slog.New(slog.DiscardHandler)))
	s.check(err)
	defer func() { s.check(h.Close()) }()
	greet := s.greeter(h.Plugin("hello"))
	if reply, err := greet("docs/a"); reply != "one granted" {
		s.Fatalf("got %q, %v", reply, err)
	}
	if reply, err := greet("secret"); !strings.Contains(strings.ToLower(fmt.Sprint(err)), "permission denied") {
		s.Fatalf("outside its sandbox it got %q, %v", reply, err)
	}

	var load sync.WaitGroup
	var updated atomic.Int64
	ctx, stop := context.WithCancel(s.Context())
	defer load.Wait()
	defer stop()
	for range 2 {
		load.Go(func() {
			for ctx.Err() == nil {
				if reply, err := greet("docs/a"); reply == "two granted" {
					updated.Add(1)
				} else if reply != "one granted" {
					s.Errorf("a call was lost: %q, %v", reply, err)
					stop()
				}
			}
		})
	}
	s.run(".", "publish next dist")
	publish("next")
	s.run("app", "update")
	s.check(h.Reload(s.Context()))
	testenv.Eventually(s, "the new version answers", func() bool { return updated.Load() > 100 || ctx.Err() != nil })
}

func (s *shipping) greeter(p *host.Plugin) func(name string) (string, error) {
	services, err := p.Services(s.Context())
	s.check(err)
	description, err := describe.New("hello", services)
	s.check(err)
	method, err := description.Method("Greet")
	s.check(err)
	return func(name string) (string, error) {
		var out strings.Builder
		call := jsoncall.Call{Requests: strings.NewReader(fmt.Sprintf(`{"name":%q}`, name)), Replies: &out, Concerns: io.Discard}
		if err := call.Do(s.Context(), p, method); err != nil {
			return "", err
		}
		var reply struct{ Message string }
		err := json.Unmarshal([]byte(out.String()), &reply)
		return reply.Message, err
	}
}

func TestAPluginIsShippedInstalledAndUpdatedUnderLoad(t *testing.T) {
	testenv.Slow(t)
	if err := sandbox.Check(sandbox.Rights{}); err != nil {
		testenv.Missing(t, "a sandbox ("+err.Error()+")")
	}
	goEnv := goEnvironment(t)

	t.Run("go from a registry with a password", func(t *testing.T) {
		t.Parallel()
		s := newShipping(t, goEnv)
		address := s.registry(true)
		source := "oci://" + address + "/me/hello"
		s.run(".", "new hello")
		s.replace("hello/plugin/main.go", `return &hello.GreetResponse{Message: "Hello, " + req.Name + "!"}, nil`,
			"text, err := read(req.Name)\nreturn &hello.GreetResponse{Message: \"one \" + string(text)}, err")
		s.write("hello/plugin/read.go", "package main\nimport \"os\"\nvar read = os.ReadFile\n")
		s.ship("hello/plugin/main.go", source, func(dist string) {
			for _, password := range []string{"", "wrong"} {
				if s.write("config.json", "{}"); password != "" {
					s.login(address, password)
				}
				if out, err := s.try(".", "publish "+dist+" "+source); err == nil || !strings.Contains(out, "docker login "+address) {
					t.Errorf("with the password %q: %v\n%s", password, err, out)
				}
			}
			s.login(address, "hunter2")
			s.run(".", "publish "+dist+" "+source)
		})
		if files := s.read("app/pluginart.toml") + s.read("app/pluginart.lock"); strings.Contains(files, "hunter2") {
			t.Error(files)
		}
	})

	t.Run("python from a static site", func(t *testing.T) {
		t.Parallel()
		testenv.Tool(t, "python3")
		s := newShipping(t, goEnv)
		s.run(".", "new hello --lang python")
		s.wheel("1.0", "def read(name):\n    with open(name) as f:\n        return f.read()\n")
		s.replace("hello/pyproject.toml", "dependencies = []", `dependencies = ["peek"]`)
		s.replace("hello/plugin/main.py", "import pluginart\n", "import peek\nimport pluginart\n")
		s.replace("hello/plugin/main.py", `f"Hello, {request.name}!"`, `"one " + peek.read(request.name)`)
		s.ship("hello/plugin/main.py", s.site.URL, func(string) {})
	})

	t.Run("typescript from an open registry", func(t *testing.T) {
		t.Parallel()
		testenv.Tool(t, "npm")
		s := newShipping(t, goEnv)
		address := s.registry(false)
		source := "oci://" + address + "/hello"
		s.run(".", "new hello --lang typescript")
		s.write("hello/plugin/handlers.ts", "import { readFileSync } from \"node:fs\";\n"+s.read("hello/plugin/handlers.ts"))
		s.replace("hello/plugin/handlers.ts", "`Hello, ${request.name}!`", `"one " + readFileSync(request.name, "utf8")`)
		s.ship("hello/plugin/handlers.ts", source, func(dist string) { s.run(".", "publish "+dist+" "+source) })

		s.run(".", "publish "+source+" mirror")
		if s.read("mirror/index.json.minisig") != s.read("next/index.json.minisig") {
			t.Error("the mirror has another signature")
		}
		if out, err := s.try("app", "install oci://"+address+"/nothing"); err == nil || !strings.Contains(out, "not found (404)") {
			t.Errorf("%v\n%s", err, out)
		}
	})
}
