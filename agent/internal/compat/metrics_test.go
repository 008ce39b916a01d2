package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// metrics reads the agent's source, since a scrape shows only what a node has at the
// moment. It follows string constants through a package's functions to scrape.Describe.
func (p *promises) metrics() {
	packages := map[string][]*ast.File{}
	p.must(filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		packages[filepath.Dir(path)] = append(packages[filepath.Dir(path)], file)
		return err
	}))
	for _, files := range packages {
		s := source{p, map[string]*ast.FuncDecl{}}
		for _, file := range files {
			for _, declaration := range file.Decls {
				if f, ok := declaration.(*ast.FuncDecl); ok && f.Recv == nil && strings.HasPrefix(f.Name.Name, "describe") {
					s.helpers[f.Name.Name] = f
				}
			}
		}
		for _, file := range files {
			s.search(file, nil)
		}
	}
}

// source is a package, with its functions that describe metrics.
type source struct {
	*promises
	helpers map[string]*ast.FuncDecl
}

// bindings has the strings that parameters stand for.
type bindings map[string][]string

func (s source) search(in ast.Node, known bindings) {
	ast.Inspect(in, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.FuncDecl:
			return s.helpers[n.Name.Name] != n
		case *ast.CallExpr:
			s.call(n, known)
		}
		return true
	})
}

func (s source) call(call *ast.CallExpr, known bindings) {
	name := types.ExprString(call.Fun)
	switch helper := s.helpers[name]; {
	case helper != nil:
		var parameters []string
		for _, field := range helper.Type.Params.List {
			for _, name := range field.Names {
				parameters = append(parameters, name.Name)
			}
		}
		inner := bindings{}
		for i, argument := range call.Args {
			parameter := parameters[min(i, len(parameters)-1)]
			inner[parameter] = append(inner[parameter], known.strings(argument)...)
		}
		// A function that calls itself describes something else.
		outer := source{s.promises, maps.Clone(s.helpers)}
		delete(outer.helpers, name)
		outer.search(helper.Body, inner)
	case name == "scrape.Describe":
		prefixed := &ast.BinaryExpr{X: &ast.BasicLit{Value: `"sixrail_"`}, Y: call.Args[0]}
		s.metric(call, known.strings(prefixed), known.strings(call.Args[2:]...))
	case len(call.Args) > 0:
		options, ok := call.Args[0].(*ast.CompositeLit)
		if !ok || !strings.HasPrefix(types.ExprString(options.Type), "prometheus.") {
			return
		}
		for _, element := range options.Elts {
			if pair, ok := element.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == "Name" {
				s.metric(call, known.strings(pair.Value), known.strings(call.Args[1:]...))
			}
		}
	}
}

func (s source) metric(call *ast.CallExpr, name, labels []string) {
	if len(name) != 1 || slices.Contains(labels, "") {
		s.Fatalf("cannot tell which metric %s describes; pass constants through functions named describe...", types.ExprString(call))
	}
	s.add("metric %s", name[0])
	for _, label := range labels {
		s.add("metric %s has %s", name[0], label)
	}
}

// strings evaluates strings and lists of them. What it does not know gives none.
func (b bindings) strings(expressions ...ast.Expr) (all []string) {
	for _, e := range expressions {
		switch e := e.(type) {
		case *ast.BasicLit:
			text, _ := strconv.Unquote(e.Value)
			all = append(all, text)
		case *ast.Ident:
			all = append(all, b[e.Name]...)
		case *ast.BinaryExpr:
			if parts := b.strings(e.X, e.Y); len(parts) == 2 {
				all = append(all, parts[0]+parts[1])
			}
		case *ast.CompositeLit:
			all = append(all, b.strings(e.Elts...)...)
		case *ast.CallExpr:
			if types.ExprString(e.Fun) == "append" {
				all = append(all, b.strings(e.Args...)...)
			}
		}
	}
	return all
}
