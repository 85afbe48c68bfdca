package machines

import (
	"os"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

func TestAnAPIServerAcceptsTheExample(t *testing.T) {
	n := newNetwork(t)
	secrets := n.write("secret.yaml", n.run("sh", example("secrets.sh")))
	n.start("etcd", "--data-dir=etcd")
	n.start("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--bind-address=127.0.0.1", "--advertise-address="+hostAddress,
		"--cert-dir=apiserver", "--token-auth-file="+n.write("tokens", "token,admin,1,system:masters\n"), "--service-cluster-ip-range=198.51.100.0/24",
		"--service-account-issuer=test", "--service-account-key-file=tls/ca.crt", "--service-account-signing-key-file=tls/ca.key")
	kubectl := func(args ...string) []string {
		return append([]string{
			"--kubeconfig=/dev/null", "--cache-dir=cache", "--server=https://127.0.0.1:6443", "--certificate-authority=apiserver/apiserver.crt",
			"--token=token", "--warnings-as-errors",
		}, args...)
	}
	// The server then warns of a pod that is not hardened.
	restrict := kubectl("label", "--overwrite", "namespace", "default", "pod-security.kubernetes.io/warn=restricted")
	testenv.Eventually(t, "the API server", func() bool { return n.command("kubectl", restrict...).Run() == nil })

	applied := n.run("kubectl", kubectl("apply", "--validate=strict", "-f", secrets, "-f", example("words.yaml"))...)
	if t.Log(applied); strings.Count(applied, " created\n") != 6 {
		t.Error("want two Secrets, a Deployment, a Service, an autoscaler and a disruption budget")
	}
	text, err := os.ReadFile(example("words.yaml"))
	n.must(err)
	for right, wrong := range map[string]string{"maxSkew: 1": "maxSkew: 0", "runAsNonRoot: true": "runAsNonRoot: false"} {
		broken := n.write("broken.yaml", strings.Replace(string(text), right, wrong, 1))
		if n.command("kubectl", kubectl("apply", "--dry-run=server", "-f", broken)...).Run() == nil {
			t.Errorf("%s was accepted", wrong)
		}
	}
}
