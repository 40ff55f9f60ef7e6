/* Independent fused multiply-adds, in the kernels' own vectors: one core's peak arithmetic rate. */
#include "../qgen/_core/algebra/lanes.h"

double multiply_add(long repeats, double factor, double* sink) {
    lanes sums[12];
    for (int index = 0; index < 12; index++) sums[index] = splat((double)index);
    for (long repeat = 0; repeat < repeats; repeat++)
        for (int index = 0; index < 12; index++) sums[index] = sums[index] * factor + factor;
    for (int index = 0; index < 12; index++) *sink += total(sums[index]);
    return 2.0 * 12 * LANES * repeats;
}
