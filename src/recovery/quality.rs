//! How near a recovered signal is to the truth.

use super::{Extent, Signal};

/// The side of the window of the structural similarity.
const SIDE: usize = 7;

pub(super) struct Quality {
    pub mse: f64,
    /// For an image.
    pub psnr: Option<f64>,
    pub ssim: Option<f64>,
}

/// One channel's value at a pixel, or the modulus of that if it is complex.
fn brightness(channel: &[f64], plane: usize, k: usize) -> f64 {
    channel.get(plane + k).map_or(channel[k], |imaginary| channel[k].hypot(*imaginary))
}

impl Quality {
    /// The `signal` has the extent of the `truth`.
    pub fn new(signal: &[f64], truth: &Signal) -> Self {
        let extent = truth.extent;
        let squares: f64 = signal.iter().zip(&*truth.values).map(|(found, truth)| (found - truth).powi(2)).sum();
        let mse = squares / (extent.plane() * extent.channels) as f64;
        if !extent.is_image() {
            return Self { mse, psnr: None, ssim: None };
        }
        let channels = || truth.values.chunks_exact(extent.channel());
        let values =
            channels().flat_map(|channel| (0..extent.plane()).map(move |k| brightness(channel, extent.plane(), k)));
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        // A picture spans 0 to 1, whether or not it uses all of that.
        let peak = if low >= 0.0 && high <= 1.0 + 1e-9 { 1.0 } else { high - low };
        let pairs = signal.chunks_exact(extent.channel()).zip(channels());
        let similarities = pairs.map(|(found, truth)| similarity(found, truth, extent, peak));
        let ssim =
            (extent.rows.min(extent.columns) >= SIDE).then(|| similarities.sum::<f64>() / extent.channels as f64);
        Self { mse, psnr: Some(10.0 * (peak * peak / mse).log10()), ssim }
    }
}

/// Sums over some pixels of two images, a and b.
#[derive(Clone, Copy, Default)]
struct Sums {
    a: f64,
    b: f64,
    /// Of a² + b².
    squares: f64,
    products: f64,
}

/// The mean over all whole windows, with equal weights and sample covariances (Z. Wang and others, IEEE Trans. Image
/// Process. 13, 2004), as scikit-image computes it by default.
fn similarity(found: &[f64], truth: &[f64], Extent { rows, columns, .. }: Extent, peak: f64) -> f64 {
    let count = (SIDE * SIDE) as f64;
    // The paper's constants, which keep the ratios finite in dark or flat windows.
    let (of_means, of_spreads) = ((0.01 * peak).powi(2), (0.03 * peak).powi(2));
    let mut strips = vec![Sums::default(); columns];
    let mut total = 0.0;
    for top in 0..=rows - SIDE {
        for (column, strip) in strips.iter_mut().enumerate() {
            *strip = Sums::default();
            for row in top..top + SIDE {
                let [a, b] = [found, truth].map(|image| brightness(image, rows * columns, row * columns + column));
                strip.a += a;
                strip.b += b;
                strip.squares = strip.squares + a * a + b * b;
                strip.products += a * b;
            }
        }
        for window in strips.windows(SIDE) {
            let mean = |field: fn(&Sums) -> f64| window.iter().map(field).sum::<f64>() / count;
            let (a, b) = (mean(|strip| strip.a), mean(|strip| strip.b));
            let variances = (mean(|strip| strip.squares) - a * a - b * b) * count / (count - 1.0);
            let covariance = (mean(|strip| strip.products) - a * b) * count / (count - 1.0);
            total += (2.0 * a * b + of_means) * (2.0 * covariance + of_spreads)
                / ((a * a + b * b + of_means) * (variances + of_spreads));
        }
    }
    total / ((rows + 1 - SIDE) * (columns + 1 - SIDE)) as f64
}
