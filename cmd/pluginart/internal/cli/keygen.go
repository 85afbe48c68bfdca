package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/pluginart/pluginart/internal/repository"
)

const passwordVariable = "PLUGINART_KEY_PASSWORD"

func keygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen FILE",
		Short: "Make a pair of keys for signing packages",
		Long: `Write a secret key to FILE and its public key to FILE.pub, in minisign's formats, and
print the public key. The secret key is encrypted with the password in ` + passwordVariable + `,
or else one that is asked for on a terminal. With none, it is not encrypted.`,
		Example: `  pluginart keygen me.key`,
		Args:    arguments(1, 1),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		word, given := os.LookupEnv(passwordVariable)
		_, interactive := terminal(cmd.InOrStdin())
		if interactive && !given {
			var err error
			if word, err = newPassword(cmd); err != nil {
				return err
			}
		}
		public, err := repository.WriteKeys(args[0], word)
		if err != nil {
			return err
		}
		cmd.PrintErrf("wrote %s, which you keep secret, and %[1]s.pub, which your users need\n", args[0])
		if !interactive && !given {
			cmd.PrintErrf("warning: %s has no password, since there is no terminal to ask on and %s is not set\n", args[0], passwordVariable)
		}
		if committable(cmd.Context(), args[0]) {
			cmd.PrintErrf("warning: git would commit %s; move it out of the work tree, or add it to .gitignore\n", args[0])
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), public)
		return err
	}
	return cmd
}

// committable reports whether a file is in a git work tree that does not ignore it.
func committable(ctx context.Context, path string) bool {
	git := exec.CommandContext(ctx, "git", "check-ignore", "--quiet", "--", filepath.Base(path))
	git.Dir = filepath.Dir(path)
	exit, ok := errors.AsType[*exec.ExitError](git.Run())
	return ok && exit.ExitCode() == 1 // Outside a work tree it is 128.
}

func newPassword(cmd *cobra.Command) (string, error) {
	word, err := askPassword(cmd, "Password for the key, or nothing for none: ")
	if err != nil || word == "" {
		return "", err
	}
	again, err := askPassword(cmd, "Again: ")
	if err == nil && again != word {
		err = errors.New("the two passwords differ")
	}
	return word, err
}

func askPassword(cmd *cobra.Command, prompt string) (string, error) {
	if word, ok := os.LookupEnv(passwordVariable); ok {
		return word, nil
	}
	fd, ok := terminal(cmd.InOrStdin())
	if !ok {
		return "", errors.New("put its password in " + passwordVariable)
	}
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(fd, state) }() // After Ctrl-C, the read is still waiting with echo off.
	cmd.PrintErr(prompt)
	defer cmd.PrintErrln()
	return answer(cmd.Context(), func() (string, error) {
		word, err := term.ReadPassword(fd)
		return string(word), err
	})
}
