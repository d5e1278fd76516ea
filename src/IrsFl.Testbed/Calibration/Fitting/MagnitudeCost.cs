using System.Numerics;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// The mean squared error of a <see cref="BandModel"/>'s magnitudes, plus Gaussian priors that hold what the readings leave open.
/// Magnitudes are in units of their rms.
/// </summary>
/// <param name="design">The patterns.</param>
/// <param name="magnitudes">For each of B frequencies, each pattern's magnitude.</param>
/// <param name="terms">For each of B frequencies, the values of the Q smooth terms.</param>
/// <param name="noiseBias">What noise adds to the square of a mean magnitude: half its power.</param>
/// <param name="reflectedPower">The share of the power that switches, which is the paths' prior.</param>
internal sealed class MagnitudeCost(
    PatternDesign design,
    Vector<float>[][] magnitudes,
    double[][] terms,
    double noiseBias,
    double reflectedPower
)
{
    private const double MeanTermPower = 0.3;
    private const double GainTermPower = 0.003;
    private readonly Vector<float>[] _real = design.Pack(_ => 0);
    private readonly Vector<float>[] _imaginary = design.Pack(_ => 0);
    private readonly Vector<float>[] _errorReal = design.Pack(_ => 0);
    private readonly Vector<float>[] _errorImaginary = design.Pack(_ => 0);

    /// <summary>The noise power in one pattern's reading of the whole band, which weighs the priors against the readings.</summary>
    public double NoisePower { get; set; }

    /// <summary>The last evaluation's mean squared error, without the priors.</summary>
    public double Misfit { get; private set; }

    public double Evaluate(double[] point, double[] gradient)
    {
        var model = new BandModel(point, design.GroupCount);
        var slope = new BandModel(gradient, design.GroupCount);
        Array.Clear(gradient);
        Array.Clear(_errorReal);
        Array.Clear(_errorImaginary);
        design.Multiply(model.Paths, _real, _imaginary);
        var perReading = 1.0 / design.PatternCount / magnitudes.Length;
        Misfit = 0;
        for (var frequency = 0; frequency < magnitudes.Length; frequency++)
        {
            var (mean, gain) = model.At(terms[frequency]);
            var (squares, byMean, byGain) = AddErrors(magnitudes[frequency], mean, gain);
            Misfit += squares * perReading;
            for (var term = 0; term < terms[frequency].Length; term++)
            {
                slope.MeanTerms[term] += 2 * perReading * terms[frequency][term] * byMean;
                slope.GainTerms[term] += 2 * perReading * terms[frequency][term] * byGain;
            }
        }

        design.Correlate(_errorReal, _errorImaginary, slope.Paths);
        var cost = Misfit + AddPriors(model, slope) + AddOccamFactor(model, slope);
        slope.GainTerms[0] = 0;
        return cost;
    }

    private double AddPriors(BandModel model, BandModel slope)
    {
        var weight = NoisePower / design.PatternCount;
        var ridge = weight * design.GroupCount * design.LevelPower / reflectedPower;
        var paths = model.Paths;
        var byPath = slope.Paths;
        var cost = ridge * Units.Energy(paths);
        for (var group = 0; group < paths.Length; group++)
        {
            byPath[group] = (2.0 / magnitudes.Length * byPath[group]) + (2 * ridge * paths[group]);
        }

        for (var term = 1; term < model.GainTerms.Length; term++)
        {
            var (mean, gain) = (model.MeanTerms[term], model.GainTerms[term]);
            cost += weight * ((mean.Power() / MeanTermPower) + (gain * gain / GainTermPower));
            slope.MeanTerms[term] += 2 * weight / MeanTermPower * mean;
            slope.GainTerms[term] += 2 * weight / GainTermPower * gain;
        }

        return cost;
    }

    // Beside a strong mean, magnitudes show only the product of the paths' quadrature part and the mean's turn over the band. The
    // ridge alone would shrink the first and swell the second. Integrating the paths out (Laplace) adds the log-determinant of
    // their curvature, which is the counterweight. Its two eigenvalues, for each path, are (power ± |alignment|) / 2.
    private double AddOccamFactor(BandModel model, BandModel slope)
    {
        var weight = NoisePower / design.PatternCount * design.GroupCount / 2;
        var halfSnr = design.PatternCount * reflectedPower / Math.Max(1, design.GroupCount) / NoisePower / 2;
        var spread = 1.5 * reflectedPower;
        var power = 0.0;
        var alignment = Complex.Zero;
        foreach (var values in terms)
        {
            var (mean, gain) = model.At(values);
            power += gain * gain / terms.Length;
            alignment += gain * gain / terms.Length * mean * mean / (mean.Power() + spread);
        }

        var trace = 1 + (halfSnr * power);
        var determinant = (trace * trace) - (halfSnr * halfSnr * alignment.Power());
        var byPower = weight / determinant * 2 * halfSnr * trace / terms.Length;
        var byAlignment = -weight / determinant * 2 * halfSnr * halfSnr * alignment / terms.Length;
        foreach (var values in terms)
        {
            var (mean, gain) = model.At(values);
            var total = mean.Power() + spread;
            var aligned = (Complex.Conjugate(byAlignment) * mean * mean).Real / total;
            var byGain = 2 * gain * (byPower + aligned);
            var byMean = 2 * gain * gain / total * ((byAlignment * Complex.Conjugate(mean)) - (aligned * mean));
            for (var term = 0; term < values.Length; term++)
            {
                slope.MeanTerms[term] += byMean * values[term];
                slope.GainTerms[term] += byGain * values[term];
            }
        }

        return weight * Math.Log(determinant);
    }

    // A pattern's error is its magnitude's excess, in the direction of the model's own phase.
    private (double Squares, Complex ByMean, double ByGain) AddErrors(Vector<float>[] measured, Complex mean, double gain)
    {
        var (meanReal, meanImaginary) = (new Vector<float>((float)mean.Real), new Vector<float>((float)mean.Imaginary));
        var gains = new Vector<float>((float)gain);
        var bias = new Vector<float>((float)noiseBias + 1e-12f);
        var isPattern = design.IsPattern;
        Vector<float> squares = default,
            byMeanReal = default,
            byMeanImaginary = default,
            byGain = default;
        for (var i = 0; i < measured.Length; i++)
        {
            var real = meanReal + (gains * _real[i]);
            var imaginary = meanImaginary + (gains * _imaginary[i]);
            var magnitude = Vector.SquareRoot((real * real) + (imaginary * imaginary) + bias);
            var excess = (magnitude - measured[i]) * isPattern[i];
            var share = excess / magnitude;
            real *= share;
            imaginary *= share;
            squares += excess * excess;
            byMeanReal += real;
            byMeanImaginary += imaginary;
            byGain += (real * _real[i]) + (imaginary * _imaginary[i]);
            _errorReal[i] += gains * real;
            _errorImaginary[i] += gains * imaginary;
        }

        return (Vector.Sum(squares), new Complex(Vector.Sum(byMeanReal), Vector.Sum(byMeanImaginary)), Vector.Sum(byGain));
    }
}
