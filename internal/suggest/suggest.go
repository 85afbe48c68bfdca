// Package suggest finds what a misspelled name probably meant.
package suggest

import "strings"

// maxWord bounds the quadratic comparison.
const maxWord = 128

// Closest returns the candidate nearest to word, if one is near enough to be a
// slip: about one edit in three letters, case aside. Ties go to the first in
// alphabetical order, so the order of candidates does not matter.
func Closest(word string, candidates []string) (string, bool) {
	if word == "" || len(word) > maxWord {
		return "", false
	}
	typed := []rune(strings.ToLower(word))
	best, least := "", min(max(len(typed)/3, 1), 3)
	for _, candidate := range candidates {
		other := []rune(strings.ToLower(candidate))
		if candidate == word || max(len(other)-len(typed), len(typed)-len(other)) > least {
			continue
		}
		d := distance(typed, other)
		if d >= max(len(typed), len(other)) {
			continue // nothing in common
		}
		if d < least || d == least && (best == "" || candidate < best) {
			best, least = candidate, d
		}
	}
	return best, best != ""
}

// distance counts insertions, deletions, replacements and swaps of neighbours.
func distance(a, b []rune) int {
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := range a {
		row[0] = i + 1
		for j := range b {
			replace := last[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, row[j]+1, last[j+1]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
		older, last, row = last, row, older
	}
	return last[len(b)]
}
