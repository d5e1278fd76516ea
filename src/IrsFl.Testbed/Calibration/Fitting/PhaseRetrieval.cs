using System.Numerics;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>
/// Fits a <see cref="BandModel"/> to magnitudes alone. The cost has false minima, so it descends from several starts, each under
/// a strong ridge at first, until one explains the readings to within their noise.
/// </summary>
internal sealed class PhaseRetrieval
{
    private const double StartingNoise = 0.3;
    private const double SearchTolerance = 3e-3;
    private const double FinalTolerance = 1e-4;
    private const int PowerIterations = 100;
    private const double KickSize = 1.5;
    private const double LeastNoise = 1e-6;
    private const int MaxSteps = 400;
    private const double SameModelLikeness = 0.97;
    private readonly PatternDesign _design;
    private readonly MagnitudeCost _cost;
    private readonly double[] _powers;
    private readonly int _termCount;
    private readonly double _noiseMisfit;

    /// <param name="design">The patterns.</param>
    /// <param name="magnitudes">For each of B frequencies, each pattern's magnitude.</param>
    /// <param name="terms">For each of B frequencies, the values of the Q smooth terms.</param>
    /// <param name="readingNoisePower">The noise power in one magnitude; 0 if it is not known.</param>
    public PhaseRetrieval(PatternDesign design, double[][] magnitudes, double[][] terms, double readingNoisePower)
    {
        _design = design;
        _termCount = terms[0].Length;
        Scale = Math.Max(1e-150, Math.Sqrt(magnitudes.Average(row => row.Average(magnitude => magnitude * magnitude))));
        _powers =
        [
            .. Enumerable.Range(0, design.PatternCount).Select(m => magnitudes.Average(row => Math.Pow(row[m] / Scale, 2))),
        ];

        // For a constant plus a Gaussian reflection of power P, at a mean power of 1, the power's variance is 2 P - P².
        var variance = _powers.Average(power => (power - 1) * (power - 1));
        ReflectedPower = Math.Max(1e-9, 1 - Math.Sqrt(Math.Max(0, 1 - variance)));
        _noiseMisfit = Math.Min(1, readingNoisePower / (Scale * Scale)) / 2;
        Vector<float>[][] packed = [.. magnitudes.Select(row => design.Pack(pattern => row[pattern] / Scale))];
        _cost = new MagnitudeCost(design, packed, terms, _noiseMisfit, ReflectedPower);
    }

    /// <summary>The magnitudes' rms: the unit of the models.</summary>
    public double Scale { get; }

    /// <summary>The share of the power that switches, as the magnitudes' spread suggests it.</summary>
    public double ReflectedPower { get; }

    /// <summary>A misfit that is known to be as good as these readings allow.</summary>
    public double EnoughMisfit { get; init; }

    /// <summary>The mean squared error of the model last refined, in that unit.</summary>
    public double Misfit => _cost.Misfit;

    /// <summary>The best model of up to this many starts.</summary>
    /// <param name="noiseShare">The noise in one pattern's reading of the whole band, over the mean power.</param>
    /// <param name="maxStarts">The most starts.</param>
    /// <param name="random">Draws the starts.</param>
    /// <param name="cancellation">Stops the search.</param>
    public BandModel Search(double noiseShare, int maxStarts, SeededRandom random, CancellationToken cancellation)
    {
        var best = default(BandModel);
        var leastCost = double.PositiveInfinity;
        for (var start = 0; start < maxStarts; start++)
        {
            var model = start > 1 && start % 4 != 0 ? Kick(best, random) : Start(start, random);
            Descend(model, Math.Max(noiseShare, StartingNoise * ReflectedPower), SearchTolerance, cancellation);
            var cost = Descend(model, noiseShare, SearchTolerance, cancellation);
            var isConfirmed = start > 0 && Likeness(model, best) > SameModelLikeness;
            if (start == 0 || cost < leastCost)
            {
                best = model;
                leastCost = cost;
            }

            // A false minimum leaves 1 to 3 % of the reflected power. Under more noise than that, it takes a second start to tell.
            var isClean = _noiseMisfit > 0 && Misfit < Math.Min(0.003 * ReflectedPower, (2 * _noiseMisfit) + 2e-4);
            if (isClean || Misfit <= EnoughMisfit || (isConfirmed && Misfit < 1.1 * _noiseMisfit))
            {
                break;
            }
        }

        Refine(best, noiseShare, cancellation);
        return best;
    }

    /// <summary>Moves a model to the nearest minimum, and returns the cost there.</summary>
    public double Refine(BandModel model, double noiseShare, CancellationToken cancellation) =>
        Descend(model, noiseShare, FinalTolerance, cancellation);

    private double Descend(BandModel model, double noiseShare, double tolerance, CancellationToken cancellation)
    {
        _cost.NoisePower = Math.Max(LeastNoise, noiseShare);
        return Lbfgs.Minimise(_cost.Evaluate, model.Values, tolerance, MaxSteps, cancellation);
    }

    private double Likeness(BandModel first, BandModel second)
    {
        var mirrored = Complex.Zero;
        for (var group = 0; _design.IsReal && group < _design.GroupCount; group++)
        {
            mirrored += first.Paths[group] * second.Paths[group];
        }

        var overlap = Math.Max(mirrored.Magnitude, Units.InnerProduct(first.Paths, second.Paths).Magnitude);
        return overlap / Math.Sqrt(Units.Energy(first.Paths) * Units.Energy(second.Paths));
    }

    private BandModel Start(int index, SeededRandom random)
    {
        var model = new BandModel(_design.GroupCount, _termCount);
        model.MeanTerms[0] = Math.Sqrt(Math.Max(0.05, 1 - ReflectedPower));
        foreach (ref var path in model.Paths)
        {
            path = 0.1 * Math.Sqrt(ReflectedPower / _design.GroupCount / _design.LevelPower) * random.NextComplexGaussian();
        }

        // Beside a strong constant the magnitudes are nearly linear in the paths, and small paths are the better start.
        var spectralIndex = ReflectedPower > 0.4 ? 0 : 1;
        if (index == spectralIndex && _design.GroupCount > 1)
        {
            TurnToStrongPatterns(model);
        }

        return model;
    }

    // A false minimum is usually half right, so a hard shove from it succeeds more often than a fresh start.
    private BandModel Kick(BandModel from, SeededRandom random)
    {
        var model = new BandModel(_design.GroupCount, _termCount);
        model.MeanTerms[0] = from.MeanTerms[0];
        var size = KickSize * Math.Sqrt(ReflectedPower / _design.GroupCount / _design.LevelPower);
        for (var group = 0; group < _design.GroupCount; group++)
        {
            model.Paths[group] = from.Paths[group] + (size * random.NextComplexGaussian());
        }

        return model;
    }

    // The spectral start: power iteration on the design's covariance, with strong patterns weighted up and weak ones down.
    private void TurnToStrongPatterns(BandModel model)
    {
        const double Shift = 1.5;
        var weights = _design.Pack(pattern => (_powers[pattern] - 1) / (_powers[pattern] + 0.3));
        var (real, imaginary) = (_design.Pack(_ => 0), _design.Pack(_ => 0));
        Complex[] vector = [.. model.Paths, 0];
        var product = new Complex[vector.Length];
        for (var step = 0; step < PowerIterations; step++)
        {
            _design.Multiply(vector, real, imaginary);
            var constant = vector[^1];
            product[^1] = 0;
            for (var i = 0; i < weights.Length; i++)
            {
                real[i] = weights[i] * (real[i] + new Vector<float>((float)constant.Real));
                imaginary[i] = weights[i] * (imaginary[i] + new Vector<float>((float)constant.Imaginary));
                product[^1] += new Complex(Vector.Sum(real[i]), Vector.Sum(imaginary[i])) / _design.PatternCount;
            }

            _design.Correlate(real, imaginary, product);
            for (var i = 0; i < vector.Length; i++)
            {
                vector[i] = product[i] + (Shift * vector[i]);
            }

            Normalise(vector);
        }

        vector.AsSpan(..^1).CopyTo(model.Paths);
        model.MeanTerms[0] = vector[^1];
    }

    // A real design keeps the real and imaginary parts apart, so they must be held orthogonal to reach two eigenvectors.
    private void Normalise(Complex[] vector)
    {
        if (_design.IsReal)
        {
            var realEnergy = vector.Sum(value => value.Real * value.Real) + 1e-300;
            var overlap = vector.Sum(value => value.Real * value.Imaginary) / realEnergy;
            var restEnergy = vector.Sum(value => Math.Pow(value.Imaginary - (overlap * value.Real), 2)) + 1e-300;
            foreach (ref var value in vector.AsSpan())
            {
                var rest = value.Imaginary - (overlap * value.Real);
                value = new Complex(value.Real / Math.Sqrt(realEnergy), rest / Math.Sqrt(restEnergy));
            }
        }

        var norm = Math.Sqrt(Units.Energy(vector)) + 1e-300;
        foreach (ref var value in vector.AsSpan())
        {
            value /= norm;
        }
    }
}
