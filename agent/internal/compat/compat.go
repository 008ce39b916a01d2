// Package compat holds the record of what users and their stored data rely on, and the
// test that keeps it true.
//
// Each line of testdata/record.txt is a promise. The test fails when the program no
// longer keeps one, and passes over what has only been added. Before a release,
//
//	go test ./agent/internal/compat -update
//
// rewrites the record, and any line that this removes is a break. testdata/stored.txt is
// etcd's data as earlier releases left it. Lines are added to it and never changed.
package compat
