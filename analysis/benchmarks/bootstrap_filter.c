/* A plain bootstrap particle filter, as the baseline of filter_speed.py, which states the models.

   bootstrap_filter gompertz|ricker|ling particles seed < data

   Each line of the data has a year's observation and its catch. It prints the log-likelihood and
   the seconds of processor time. Resampling is systematic, in every year. */

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { AGES = 21, MOST_YEARS = 1000 };
static uint64_t seed;
static double mass[AGES], eggs[AGES], gear[AGES], per_recruit[AGES], unfished;
static const double RECRUITS = 9e5, SURVIVAL = 0.8, STEEPNESS = 0.75;

static double uniform(void) { /* xorshift64* */
    seed ^= seed >> 12, seed ^= seed << 25, seed ^= seed >> 27;
    return (((seed * 2685821657736338717ULL) >> 11) + 0.5) / 9007199254740992.0;
}

static double normal(void) { return sqrt(-2 * log(uniform())) * cos(2 * M_PI * uniform()); }

static double lognormal(double seen, double median, double sd) {
    double z = log(seen / median) / sd;
    return exp(-z * z / 2) / (seen * sd * sqrt(2 * M_PI));
}

static double total(const double *number, const double *each) {
    double sum = 0;
    for (int age = 0; age < AGES; age++) sum += number[age] * each[age];
    return sum;
}

static void ling_year(const double *now, double *next, double catch) {
    double rate = fmin(catch / total(now, mass), 1), spawners = total(now, eggs);
    for (int age = 1; age < AGES; age++) next[age] = now[age - 1] * SURVIVAL * (1 - rate * gear[age - 1]);
    next[AGES - 1] += now[AGES - 1] * SURVIVAL * (1 - rate * gear[AGES - 1]);
    next[0] = 4 * STEEPNESS * spawners * exp(0.6 * normal() - 0.18) /
              ((1 - STEEPNESS) * unfished + (5 * STEEPNESS - 1) * spawners / RECRUITS);
}

int main(int count, char **words) {
    if (count != 4) return 1;
    char model = words[1][0];
    int n = atoi(words[2]), size = model == 'l' ? AGES : 1, years = 0;
    double seen[MOST_YEARS], catch[MOST_YEARS], log_likelihood = 0;
    seed = 88172645463325252ULL + strtoull(words[3], NULL, 10);
    while (years < MOST_YEARS && scanf("%lf %lf", seen + years, catch + years) == 2) years++;

    clock_t began = clock();
    for (int age = 0; age < AGES; age++) {
        double tonnes = 0.006 * pow(1 - exp(-0.2 * (age + 3)), 3);
        gear[age] = 1 / (1 + exp(3 * (3.5 - age)));
        mass[age] = tonnes * gear[age], eggs[age] = tonnes / (1 + exp(5 - age));
        per_recruit[age] = pow(SURVIVAL, age) / (age == AGES - 1 ? 1 - SURVIVAL : 1);
    }
    unfished = total(per_recruit, eggs);
    double *now = malloc(sizeof(double) * n * size), *next = malloc(sizeof(double) * n * size);
    double *weights = malloc(sizeof(double) * n);
    for (int i = 0; i < n * size; i++)
        now[i] = model == 'l' ? RECRUITS * per_recruit[i % size] : model == 'r' ? 7 : 1;

    for (int year = 0; year < years; year++) {
        double sum = 0, y = seen[year], ways = lgamma(y + 1), kept = exp(-0.1);
        for (int i = 0; i < n; i++)
            sum += weights[i] = model == 'g'   ? lognormal(y, now[i], 0.1)
                                : model == 'r' ? exp(y * log(10 * now[i]) - 10 * now[i] - ways)
                                               : lognormal(y, total(now + i * size, mass), 0.15);
        log_likelihood += log(sum / n);
        double reached = weights[0], offset = uniform();
        for (int i = 0, source = 0; i < n; i++) {
            while (reached < (i + offset) * sum / n && source < n - 1) reached += weights[++source];
            if (model == 'g') next[i] = pow(now[source], kept) * exp(0.1 * normal());
            if (model == 'r') next[i] = now[source] * exp(3.8 - now[source] + 0.3 * normal());
            if (model == 'l') ling_year(now + source * size, next + i * size, catch[year]);
        }
        double *spare = now;
        now = next, next = spare;
    }
    printf("%.6f %.6f\n", log_likelihood, (double)(clock() - began) / CLOCKS_PER_SEC);
    return 0;
}
