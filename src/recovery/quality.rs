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
        let similarities = signal
            .chunks_exact(extent.channel())
            .zip(channels())
            .map(|(found, truth)| similarity([found, truth], extent, peak));
        let ssim =
            (extent.rows.min(extent.columns) >= SIDE).then(|| similarities.sum::<f64>() / extent.channels as f64);
        Self { mse, psnr: Some(10.0 * (peak * peak / mse).log10()), ssim }
    }
}

/// The mean over all whole windows, with equal weights and sample covariances (Z. Wang and others, IEEE Trans. Image
/// Process. 13, 2004), as scikit-image computes it by default.
fn similarity(images: [&[f64]; 2], Extent { rows, columns, .. }: Extent, peak: f64) -> f64 {
    let (count, mut total) = ((SIDE * SIDE) as f64, 0.0);
    let (of_means, of_spreads) = ((0.01 * peak).powi(2), (0.03 * peak).powi(2));
    let mut strips = vec![[0.0; 4]; columns];
    for top in 0..=rows - SIDE {
        for (column, strip) in strips.iter_mut().enumerate() {
            *strip = [0.0; 4];
            for row in top..top + SIDE {
                let [a, b] = images.map(|image| brightness(image, rows * columns, row * columns + column));
                *strip = [strip[0] + a, strip[1] + b, strip[2] + a * a + b * b, strip[3] + a * b];
            }
        }
        for window in strips.windows(SIDE) {
            let [a, b, squares, product] =
                [0, 1, 2, 3].map(|k| window.iter().map(|strip| strip[k]).sum::<f64>() / count);
            let [variances, covariance] =
                [squares - a * a - b * b, product - a * b].map(|moment| moment * count / (count - 1.0));
            total += (2.0 * a * b + of_means) * (2.0 * covariance + of_spreads)
                / ((a * a + b * b + of_means) * (variances + of_spreads));
        }
    }
    total / ((rows + 1 - SIDE) * (columns + 1 - SIDE)) as f64
}
