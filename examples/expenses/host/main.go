// This host prints the totals of a bank statement, for each of some locales.
package main

//go:generate go run ../../../cmd/pluginart generate

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/pluginart/pluginart/examples/expenses/gen/expenses"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func main() {
	if len(os.Args) < 3 {
		fmt.Fprintln(os.Stderr, "usage: host STATEMENT.csv LOCALE...")
		os.Exit(2)
	}
	if err := run(context.Background(), os.Args[1], os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, path string, locales []string) (err error) {
	csv, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	h, err := host.Open(ctx, "pluginart.toml", host.Require("ledger", expenses.LedgerInfo))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()

	ledger := expenses.NewLedgerClient(h.Plugin("ledger"))
	for _, locale := range locales {
		if err := report(ctx, ledger, &expenses.Statement{Csv: string(csv), Locale: locale}); err != nil {
			return err
		}
	}
	return nil
}

func report(ctx context.Context, ledger *expenses.LedgerClient, statement *expenses.Statement) error {
	// The deadline holds in Python, and in the calls that it makes to TypeScript.
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	ctx, concerns := rpc.CollectConcerns(ctx)

	fmt.Println(statement.Locale)
	for total, err := range ledger.Summarise(ctx, statement) {
		if err != nil {
			return err
		}
		fmt.Printf("  %-8s %2d  %12s\n", total.Category, total.Payments, total.Amount)
	}
	for _, concern := range concerns() {
		fmt.Println("  left out:", concern)
	}
	return nil
}
