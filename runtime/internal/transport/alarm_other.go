//go:build !linux

package transport

func newKernelAlarm(func()) Alarm { return nil }
