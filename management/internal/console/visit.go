package console

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"strconv"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

const pageSize = 50

// A visit is one request. Templates get it as their dot, and use what it exports.
type visit struct {
	console *console
	page    page
	w       http.ResponseWriter
	r       *http.Request
	query   url.Values
	// These two are nil before a login.
	caller  *admin.Caller
	session *session

	// sent names the form to show as it was filled in. Problem says why it was refused, if it was.
	sent    string
	Problem string
	Notice  notice
	Data    data
}

func (v *visit) show() error { return v.showWith(http.StatusOK) }

func (v *visit) showWith(status int) error {
	shown, err := v.page.load(v)
	if err != nil {
		return err
	}
	v.render(status, v.page.template, shown)
	return nil
}

func (v *visit) redirect(to string) error {
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// vhost and name are those of the object that the page is about.
func (v *visit) vhost() string { return cmp.Or(v.query.Get("vhost"), "/") }
func (v *visit) name() string  { return v.query.Get("name") }

// Param returns a value from the query.
func (v *visit) Param(key string) string { return v.query.Get(key) }

// Has reports whether the user has a tag, or one that includes it.
func (v *visit) Has(tag string) bool { return v.caller != nil && v.caller.Has(tag) }

// User is empty before a login.
func (v *visit) User() string {
	if v.caller == nil {
		return ""
	}
	return v.caller.Whoami().Name
}

// IsUpdate reports whether the script asks, which takes only the page's live parts.
func (v *visit) IsUpdate() bool { return v.r.Header.Get("Tandemq-Live") != "" }

// Node is the node that answers.
func (v *visit) Node() string { return v.console.Node }

// Path is the page's, without its query.
func (v *visit) Path() string { return v.r.URL.Path }

// Here links to this page, with some of its query's keys set to other values. An empty value removes its key.
func (v *visit) Here(pairs ...string) string {
	query := maps.Clone(v.query)
	maps.DeleteFunc(query, func(key string, _ []string) bool { return isActionKey(key) })
	for i := 0; i < len(pairs); i += 2 {
		query.Del(pairs[i])
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return withQuery(v.Path(), query)
}

func withQuery(path string, query url.Values) string {
	if len(query) == 0 {
		return path
	}
	return path + "?" + query.Encode()
}

// link takes the query's keys and values in turn.
func link(path string, pairs ...string) string {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		query.Set(pairs[i], pairs[i+1])
	}
	return withQuery(path, query)
}

// objectLink leads to a page about a queue or an exchange, such as "queue/messages".
func objectLink(path, vhost, name string) string { return link("/"+path, "vhost", vhost, "name", name) }

// A navEntry is a link in the navigation.
type navEntry struct {
	Label, URL string
	Current    bool
}

// Sections are those that the user's tags allow.
func (v *visit) Sections() (entries []navEntry) {
	needs := map[string]string{"Users": api.Administrator, "Cluster": api.Monitoring}
	if !v.Has(api.Policymaker) {
		needs["Shovels"] = api.Monitoring
	}
	for i, p := range v.console.pages {
		if (i == 0 || p.section != v.console.pages[i-1].section) && v.Has(cmp.Or(needs[p.section], api.Management)) {
			entries = append(entries, navEntry{p.section, p.path, p.section == v.page.section})
		}
	}
	return entries
}

// A column is a table's heading, which sorts by it.
type column struct {
	Label, URL string
	// Order is a value of aria-sort, or empty.
	Order   string
	Numeric bool
}

// Column sorts by a JSON field. Numbers are sorted from the greatest at first.
func (v *visit) Column(label, field string, numeric bool) column {
	c, next := column{Label: label, Numeric: numeric}, "ascending"
	if v.Param("sort") == field {
		c.Order = cmp.Or(v.Param("order"), "ascending")
	}
	if c.Order == "ascending" || c.Order == "" && numeric {
		next = "descending"
	}
	c.URL = v.Here("sort", field, "order", next, "page", "")
	return c
}

// A pager says which part of a list is shown, and links to the others.
type pager struct {
	First, Last, Count, Total int
	Previous, Next            string
}

// paged fetches the page that the query asks for, or the first if the list has become too short.
func paged[T any](v *visit, fetch func(lists.Query) (api.Page[T], error)) ([]T, pager, error) {
	number, _ := strconv.Atoi(v.Param("page"))
	q := lists.Query{
		Name: v.Param("filter"), Regex: v.Param("regex") != "", Sort: v.Param("sort"), Reverse: v.Param("order") == "descending",
		Page: max(number, 1), PageSize: pageSize,
	}
	found, err := fetch(q)
	if err != nil && refusal.From(err).Kind == "page_out_of_range" {
		q.Page = 1
		found, err = fetch(q)
	}
	if err != nil && statusOf(err) == http.StatusBadRequest { // the filter is there to be corrected
		v.Problem = cmp.Or(v.Problem, err.Error())
		return nil, pager{}, nil
	}
	before := (q.Page - 1) * pageSize
	p := pager{First: before + 1, Last: before + len(found.Items), Count: found.FilteredCount, Total: found.TotalCount}
	if q.Page > 1 {
		p.Previous = v.Here("page", strconv.Itoa(q.Page-1))
	}
	if q.Page < found.PageCount {
		p.Next = v.Here("page", strconv.Itoa(q.Page+1))
	}
	return found.Items, p, err
}

// pageOf is paged for a list of documents.
func pageOf[T any](v *visit, all lists.Items[T]) ([]T, pager, error) {
	return paged(v, func(q lists.Query) (api.Page[T], error) { return lists.ByFields[T](q).Select(v.r.Context(), all) })
}
