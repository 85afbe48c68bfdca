// Package a6 is the messages between APISIX and a plugin runner.
package a6

//go:generate go run ../../../../../cmd/pluginart generate a6.fbs --go .
