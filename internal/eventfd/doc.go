// Package eventfd parks a goroutine in the runtime's network poller until the
// kernel, or a thread outside the scheduler, signals a Linux eventfd.
package eventfd
