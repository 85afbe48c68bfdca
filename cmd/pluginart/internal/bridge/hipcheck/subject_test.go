package hipcheck_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/runtime/plugin"
	"github.com/pluginart/pluginart/runtime/rpc"
	"github.com/pluginart/pluginart/testdata/contracts/go/subject"
)

// wide has characters of one to four bytes.
const wide = "aé実😀"

// handler is the plugin under the bridge.
type handler struct{ *subject.Settings }

func newHandler(ctx context.Context, settings *subject.Settings) (subject.SubjectHandler, error) {
	var err error
	switch settings.Greeting {
	case "rude":
		err = errors.New("be polite")
	case "lost":
		_, err = os.ReadFile("no-such-file")
	case "early":
		_, err = subject.NewOtherOneClient(plugin.Host(ctx)).Do(ctx, &subject.Text{})
	}
	return handler{settings}, err
}

// Summarize runs the greeting as a command if it begins with "!", since an analysis has no other input.
func (h handler) Summarize(ctx context.Context, target *subject.Target) (*subject.Summary, error) {
	if command, ok := strings.CutPrefix(h.Greeting, "!"); ok {
		text, err := h.do(ctx, command)
		return &subject.Summary{Count: int32(len(text)), Text: text}, err
	}
	summary := &subject.Summary{Count: int32(len(h.Words)), Text: h.Greeting, Strict: h.Strict}
	if target.Local != nil {
		summary.Text += " " + target.Local.Path
	}
	return summary, nil
}

func (h handler) DefaultPolicy(context.Context, *subject.Nothing) (*subject.Text, error) {
	return &subject.Text{Value: fmt.Sprintf("(lte $/count %d)", h.Limit)}, nil
}

func (handler) Repeat(_ context.Context, order *subject.Order) (*subject.Text, error) {
	return &subject.Text{Value: strings.Repeat(order.Text, int(order.Times))}, nil
}

func (handler) ByteLength(_ context.Context, text *subject.Text) (*subject.Number, error) {
	return &subject.Number{Value: int64(len(text.Value))}, nil
}

func (handler) CountTo(_ context.Context, last *subject.Number, send func(*subject.Number) error) error {
	for n := range last.Value {
		if err := send(&subject.Number{Value: n + 1}); err != nil {
			return err
		}
	}
	return nil
}

func (handler) Sum(_ context.Context, numbers iter.Seq2[*subject.Number, error]) (*subject.Number, error) {
	sum := new(subject.Number)
	for n, err := range numbers {
		if err != nil {
			return nil, err
		}
		sum.Value += n.Value
	}
	return sum, nil
}

func (h handler) Do(ctx context.Context, command *subject.Text) (*subject.Text, error) {
	text, err := h.do(ctx, command.Value)
	return &subject.Text{Value: text}, err
}

func (handler) do(ctx context.Context, command string) (string, error) {
	verb, rest, _ := strings.Cut(command, " ")
	n, _ := strconv.Atoi(rest)
	switch verb {
	case "echo":
		return rest, nil
	case "pid":
		return strconv.Itoa(os.Getpid()), nil
	case "fail":
		return "", errors.New(rest)
	case "crash":
		os.Exit(3)
	case "hang":
		<-ctx.Done()
		return "", ctx.Err()
	case "print":
		fmt.Println(rest)
		slog.Warn("logged", "text", rest)
		return "", nil
	case "concern":
		rpc.AddConcern(ctx, rest)
		return rest, nil
	case "worry":
		for i := range n {
			rpc.AddConcern(ctx, strconv.Itoa(i)+strings.Repeat(wide, 1000))
		}
		return "worried", nil
	case "garble":
		rpc.AddConcern(ctx, "c\xff")
		return "t\xff", nil
	}
	return askOther(ctx, subject.NewOtherOneClient(plugin.Host(ctx)), verb, rest, n)
}

func askOther(ctx context.Context, other *subject.OtherOneClient, verb, rest string, n int) (string, error) {
	var answers []string
	switch verb {
	case "ask":
		text, err := other.Do(ctx, &subject.Text{Value: rest})
		if err != nil {
			return "", err
		}
		return text.Value, nil
	case "default":
		summary, err := other.Summarize(ctx, &subject.Target{Specifier: rest})
		if err != nil {
			return "", err
		}
		return summary.Text, nil
	case "batch":
		texts := make([]*subject.Text, n)
		for i := range texts {
			texts[i] = &subject.Text{Value: strings.Repeat("x", i)}
		}
		for _, result := range rpc.Batch(ctx, other.ByteLength, texts) {
			if result.Err != nil {
				return "", result.Err
			}
			answers = append(answers, strconv.FormatInt(result.Reply.Value, 10))
		}
	case "large": // a key of n times wide, and an output as long
		text, err := other.Repeat(ctx, &subject.Order{Text: strings.Repeat(wide, n), Times: 1})
		if err != nil {
			return "", err
		}
		return text.Value, nil
	case "streams":
		var numbers []*subject.Number
		for number, err := range other.CountTo(ctx, &subject.Number{Value: int64(n)}) {
			if err != nil {
				return "", err
			}
			numbers = append(numbers, number)
		}
		sum, err := other.Sum(ctx, slices.Values(numbers))
		if err != nil {
			return "", err
		}
		return strconv.FormatInt(sum.Value, 10), nil
	default:
		return "", fmt.Errorf("unknown command %q", verb)
	}
	return strings.Join(answers, " "), nil
}
