package hipcheck

// What the outside tests see of the inside. Messages cross as bytes only.

var ServeOn = serve

func encodeAll(frames []*frame) (messages [][]byte) {
	for _, f := range frames {
		messages = append(messages, f.encode())
	}
	return messages
}

func ReplyMessages(outputs, concerns []string, limit int) [][]byte {
	return encodeAll(replyFrames(1, outputs, concerns, limit))
}

func RequestMessages(keys []string, limit int) ([][]byte, int) {
	frames, n := requestFrames(1, address{"a", "b", "c"}, keys, limit)
	return encodeAll(frames), n
}

func SchemaMessages(name, key, output string, limit int) (messages [][]byte) {
	for _, m := range schemaMessages(name, key, output, limit) {
		messages = append(messages, m)
	}
	return messages
}

func Assemble(messages [][]byte, limit int) ([]string, error) {
	var a assembly
	for _, m := range messages {
		f, err := decodeFrame(m)
		if err != nil {
			return nil, err
		}
		a.add(f.payload(), f.split, limit)
	}
	return a.texts()
}
