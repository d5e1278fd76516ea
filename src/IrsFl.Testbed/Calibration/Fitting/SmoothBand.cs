using System.Numerics;
using System.Numerics.Tensors;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>Polynomials orthogonal over a band's subcarriers, each with a mean square of 1, from the constant up.</summary>
internal sealed class SmoothBand
{
    private const int MaxTerms = 64;
    private const double NegligibleShare = 2e-5;
    private readonly int[] _bins;
    private readonly List<double[]> _polynomials;

    public SmoothBand(int[] bins)
    {
        _bins = bins;
        _polynomials =
        [
            [.. bins.Select(_ => 1.0)],
        ];
        while (_polynomials.Count < Math.Min(bins.Length, MaxTerms))
        {
            double[] next = [.. _polynomials[^1].Zip(bins, (value, bin) => value * bin)];

            // Twice, since once leaves rounding errors that grow with the order.
            foreach (var earlier in _polynomials.Concat(_polynomials))
            {
                TensorPrimitives.MultiplyAdd<double>(
                    earlier,
                    -TensorPrimitives.Dot<double>(earlier, next) / bins.Length,
                    next,
                    next
                );
            }

            TensorPrimitives.Multiply<double>(next, Math.Sqrt(bins.Length) / TensorPrimitives.Norm<double>(next), next);
            _polynomials.Add(next);
        }
    }

    public int TermLimit => _polynomials.Count;

    public double[] TermsAt(int subcarrier, int termCount) =>
        [.. _polynomials.Take(termCount).Select(values => values[subcarrier])];

    /// <summary>
    /// Each sounding's coefficients, term by term, as far as they stand above the noise. Each sounding's delay is taken off
    /// first, since it would cost terms and changes no magnitude.
    /// </summary>
    public List<Complex[]> Reduce(Complex[][] soundings, double noisePower)
    {
        var slope = MeanSlope(soundings);
        soundings = [.. soundings.Select(sounding => Level(Turn(sounding, -slope)))];
        var meanPower = soundings.Average(sounding => Units.Energy(sounding)) / _bins.Length;
        var noiseMargin = 1 + (3 / Math.Sqrt(soundings.Length));
        var threshold = (noiseMargin * noisePower / _bins.Length) + (NegligibleShare * meanPower);
        var coefficients = new List<Complex[]>();
        var keptCount = 1;
        while (coefficients.Count < Math.Min(TermLimit, keptCount + 3))
        {
            coefficients.Add([.. soundings.Select(sounding => Coefficient(sounding, coefficients.Count))]);
            if (Units.Energy(coefficients[^1]) / soundings.Length > threshold)
            {
                keptCount = coefficients.Count;
            }
        }

        return coefficients[..keptCount];
    }

    /// <summary>Each sounding's magnitude on one subcarrier, from its coefficients.</summary>
    public double[] Magnitudes(List<Complex[]> coefficients, int subcarrier)
    {
        var magnitudes = new double[coefficients[0].Length];
        for (var sounding = 0; sounding < magnitudes.Length; sounding++)
        {
            var sum = Complex.Zero;
            for (var term = 0; term < coefficients.Count; term++)
            {
                sum += coefficients[term][sounding] * _polynomials[term][subcarrier];
            }

            magnitudes[sounding] = Math.Sqrt(sum.Power());
        }

        return magnitudes;
    }

    /// <summary>Evenly spread subcarriers, edges included, that are enough to pin this many terms.</summary>
    public int[] Anchors(int termCount)
    {
        var count = Math.Min(_bins.Length, termCount * Math.Max(3, termCount / 3));
        return [.. Enumerable.Range(0, count).Select(i => (int)Math.Round(i * (_bins.Length - 1.0) / Math.Max(1, count - 1)))];
    }

    private Complex Coefficient(Complex[] sounding, int term)
    {
        var polynomial = _polynomials[term];
        var sum = Complex.Zero;
        for (var subcarrier = 0; subcarrier < sounding.Length; subcarrier++)
        {
            sum += sounding[subcarrier] * polynomial[subcarrier];
        }

        return sum / sounding.Length;
    }

    // Takes off what phase slope the first two terms show. Unlike a fit to the phases, this stays small across a null.
    private Complex[] Level(Complex[] sounding)
    {
        if (TermLimit < 3)
        {
            return sounding;
        }

        var (constant, tilt) = (Coefficient(sounding, 0), Coefficient(sounding, 1));
        var radians = (tilt * Complex.Conjugate(constant)).Imaginary / (constant.Power() + tilt.Power() + double.Epsilon);
        var termPerBin = (_polynomials[1][1] - _polynomials[1][0]) / (_bins[1] - _bins[0]);
        return Turn(sounding, -radians * termPerBin);
    }

    private Complex[] Turn(Complex[] sounding, double radiansPerBin) =>
        [.. sounding.Select((value, subcarrier) => value * Units.Phasor(radiansPerBin * _bins[subcarrier]))];

    private double MeanSlope(Complex[][] soundings)
    {
        var turn = Complex.Zero;
        foreach (var sounding in soundings)
        {
            for (var subcarrier = 1; subcarrier < _bins.Length; subcarrier++)
            {
                if (_bins[subcarrier] == _bins[subcarrier - 1] + 1)
                {
                    turn += sounding[subcarrier] * Complex.Conjugate(sounding[subcarrier - 1]);
                }
            }
        }

        return turn.Phase;
    }
}
