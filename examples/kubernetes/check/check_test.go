// Package check holds the example to the Kubernetes API types.
package check

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	autoscaling "k8s.io/api/autoscaling/v2"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

// decode reads documents as the API server's strict mode does: a field that is
// unknown, repeated, in the wrong case or of the wrong type is an error.
func decode(text string, objects ...any) error {
	documents := strings.Split(strings.TrimPrefix(text, "---\n"), "\n---\n")
	if len(documents) != len(objects) {
		return fmt.Errorf("%d documents; want %d", len(documents), len(objects))
	}
	for i, object := range objects {
		data, err := yaml.YAMLToJSONStrict([]byte(documents[i]))
		if err != nil {
			return err
		}
		strict, err := json.UnmarshalStrict(data, object)
		if err = errors.Join(append(strict, err)...); err != nil {
			return err
		}
		value := reflect.ValueOf(object).Elem()
		version := strings.TrimPrefix(strings.TrimPrefix(value.Type().PkgPath(), "k8s.io/api/"), "core/")
		if got, want := value.FieldByName("TypeMeta").Interface(), (meta.TypeMeta{APIVersion: version, Kind: value.Type().Name()}); got != want {
			return fmt.Errorf("document %d is %v; want %v", i+1, got, want)
		}
	}
	return nil
}

type example struct {
	deployment apps.Deployment
	service    core.Service
	autoscaler autoscaling.HorizontalPodAutoscaler
	budget     policy.PodDisruptionBudget
}

func (e *example) decode(text string) error {
	return decode(text, &e.deployment, &e.service, &e.autoscaler, &e.budget)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, name string) string {
	data, err := os.ReadFile(filepath.Join("..", name))
	must(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func TestMistakesAreFound(t *testing.T) {
	for right, wrong := range map[string]string{
		"readinessProbe:":     "readynessProbe:",
		"clusterIP:":          "clusterIp:",
		"minReplicas: 3":      `minReplicas: "3"`,
		"maxReplicas: 20":     "minReplicas: 20",
		"memory: 64Mi":        "memory: 64MB",
		"autoscaling/v2":      "autoscaling/v1",
		"containerPort: 7443": "port: 7443",
	} {
		if new(example).decode(strings.Replace(read(t, "words.yaml"), right, wrong, 1)) == nil {
			t.Errorf("%q passed", wrong)
		}
	}
}

func (e *example) flag(name string) string {
	for _, arg := range e.deployment.Spec.Template.Spec.Containers[0].Args {
		if value, ok := strings.CutPrefix(arg, "--"+name+"="); ok {
			return value
		}
	}
	return ""
}

func TestThePartsFitTogether(t *testing.T) {
	var e example
	must(t, e.decode(read(t, "words.yaml")))
	pod, service, target := e.deployment.Spec.Template, e.service.Spec, e.autoscaler.Spec.ScaleTargetRef
	serve := pod.Spec.Containers[0]
	named := serve.Ports[slices.IndexFunc(serve.Ports, func(p core.ContainerPort) bool { return p.Name == service.Ports[0].TargetPort.String() })]
	probe := func(p *core.Probe) string { return ":" + p.HTTPGet.Port.String() + p.HTTPGet.Path }
	for what, holds := range map[string]bool{
		"the Deployment selects its pods":       reflect.DeepEqual(e.deployment.Spec.Selector.MatchLabels, pod.Labels),
		"the Service selects the pods":          reflect.DeepEqual(service.Selector, pod.Labels),
		"the budget selects the pods":           reflect.DeepEqual(e.budget.Spec.Selector.MatchLabels, pod.Labels),
		"the pods are spread":                   reflect.DeepEqual(pod.Spec.TopologySpreadConstraints[0].LabelSelector.MatchLabels, pod.Labels),
		"the Service is headless":               service.ClusterIP == core.ClusterIPNone,
		"its port is the one that is served":    named.ContainerPort == service.Ports[0].Port && e.flag("listen") == fmt.Sprint(":", named.ContainerPort),
		"the host's manifest names the Service": strings.Contains(read(t, "host.toml"), `"`+e.service.Name+e.flag("listen")+`"`),
		"the probes ask the admin port":         probe(serve.LivenessProbe) == e.flag("admin")+"/livez" && probe(serve.ReadinessProbe) == e.flag("admin")+"/readyz",
		"the autoscaler scales the Deployment":  target == autoscaling.CrossVersionObjectReference{APIVersion: e.deployment.APIVersion, Kind: e.deployment.Kind, Name: e.deployment.Name},
		"it has a request to measure against":   !serve.Resources.Requests.Cpu().IsZero(),
		"it alone sets the replicas":            e.deployment.Spec.Replicas == nil,
	} {
		if !holds {
			t.Errorf("it is not so that %s", what)
		}
	}
}

func TestTheSecretsHoldWhatBothSidesNeed(t *testing.T) {
	if _, err := exec.LookPath("openssl"); err != nil && os.Getenv("CI") == "" {
		t.Skip("skipped: openssl is missing")
	}
	script, err := filepath.Abs("../secrets.sh")
	must(t, err)
	cmd := exec.Command("sh", script)
	cmd.Dir, cmd.Stderr = t.TempDir(), t.Output()
	out, err := cmd.Output()
	must(t, err)
	var e example
	var server, host core.Secret
	must(t, errors.Join(e.decode(read(t, "words.yaml")), decode(string(out), &server, &host)))

	pod := e.deployment.Spec.Template.Spec
	for _, flag := range []string{"cert", "key", "client-ca"} {
		dir, file := path.Split(e.flag(flag))
		if pod.Volumes[0].Secret.SecretName != server.Name || dir != pod.Containers[0].VolumeMounts[0].MountPath+"/" || server.Data[file] == nil {
			t.Errorf("--%s names no file of the Secret", flag)
		}
	}
	verify := func(own, peer core.Secret, name string, usage x509.ExtKeyUsage) {
		pair, err := tls.X509KeyPair(own.Data[core.TLSCertKey], own.Data[core.TLSPrivateKeyKey])
		must(t, err)
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(peer.Data["ca.crt"])
		_, err = pair.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: name, KeyUsages: []x509.ExtKeyUsage{usage}})
		must(t, err)
	}
	verify(server, host, e.service.Name, x509.ExtKeyUsageServerAuth)
	verify(host, server, "", x509.ExtKeyUsageClientAuth)
}
