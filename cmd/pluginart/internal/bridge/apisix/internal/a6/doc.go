// Package a6 is the messages between APISIX and a plugin runner.
package a6
