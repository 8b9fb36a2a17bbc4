package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"html/template"
	"io/fs"
	"maps"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/pace"
)

// parseTemplates returns each page's template by name, joined with the layout and the shared parts.
func parseTemplates() map[string]*template.Template {
	shared := template.Must(template.New("layout.html").Option("missingkey=error").Funcs(template.FuncMap{
		"link": link, "object": objectLink, "exchange": exchangeLabel, "protocol": protocolLabel,
		"count": formatCount, "rate": formatRate, "bytes": formatBytes, "moment": formatMoment, "span": formatSpan,
		"entries": entries, "lines": formatTable, "clip": clip, "sentence": sentence,
		"body": showBody, "preview": previewBody,
		"list": func(items ...string) []string { return items }, "join": strings.Join,
	}).ParseFS(files, "templates/shared/*.html"))

	templates := map[string]*template.Template{}
	names, _ := fs.Glob(files, "templates/*.html") // the pattern is well formed
	for _, name := range names {
		templates[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return templates
}

func (v *visit) render(status int, name string, shown data) {
	v.Data = shown
	if v.session != nil && !v.IsUpdate() {
		v.Notice = v.session.swapNotice(notice{})
	}
	if v.caller != nil && status == http.StatusOK {
		_ = pace.Work(v.r.Context()) // what has been loaded is shown even if time is up
	}
	var out bytes.Buffer
	if err := v.console.templates[name].Execute(&out, v); err != nil {
		v.console.Logger.Error().Err(err).Msg("a page of the console cannot be shown")
		http.Error(v.w, "this page cannot be shown; the broker's log says why", http.StatusInternalServerError)
		return
	}
	pace.Hold(v.r.Context(), out.Cap())
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = out.WriteTo(v.w)
}

// staticFile has browsers ask each time whether their copy is current, so an upgrade shows at once.
func staticFile(name string) http.Handler {
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		panic(err)
	}
	tag := fmt.Sprintf(`"%x"`, sha256.Sum256(content))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", tag)
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	})
}

func exchangeLabel(name string) string { return cmp.Or(name, "(default)") }

func protocolLabel(name string) string { return strings.Replace(name, "1-0", "1.0", 1) }

// formatCount groups the digits of any whole number.
func formatCount(n any) string {
	digits := fmt.Sprint(n)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func plural[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return formatCount(n) + " " + noun
}

func formatRate(rate float64) string {
	if rate == 0 || rate >= 100 {
		return formatCount(int64(rate + 0.5))
	}
	return strconv.FormatFloat(rate, 'f', 1, 64)
}

func formatBytes(n any) string {
	size := reflect.ValueOf(n).Convert(reflect.TypeFor[float64]()).Float()
	if size < 1024 {
		return fmt.Sprintf("%.0f B", size)
	}
	units := "KMGTPE"
	for size /= 1024; size >= 1024; size /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

func formatMoment(millis int64) string {
	return time.UnixMilli(millis).UTC().Format("2006-01-02 15:04:05 UTC")
}

func formatSpan(millis int64) string {
	switch s := millis / 1000; {
	case s < 60:
		return fmt.Sprintf("%d s", s)
	case s < 3600:
		return fmt.Sprintf("%d min", s/60)
	case s < 86400:
		return fmt.Sprintf("%d h %d min", s/3600, s/60%60)
	default:
		return fmt.Sprintf("%d d %d h", s/86400, s/3600%24)
	}
}

func clip(limit int, text string) string {
	if runes := []rune(text); len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return text
}

// sentence makes one of an error's text.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(text[size:], ".") + "."
}

type entry struct{ Name, Value string }

// entries lists a table by name. What is nested in it is indented, unless it is short.
func entries(table api.Table) (list []entry) {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		text := formatValue(table[name])
		if _, plain := table[name].(string); !plain && len(text) > 48 {
			text = formatJSON(table[name], "  ")
		}
		list = append(list, entry{name, text})
	}
	return list
}
