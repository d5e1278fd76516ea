using System.Numerics;

namespace IrsFl.Testbed.Calibration.Fitting;

/// <summary>One node on one frequency: h = constant + sum of paths[group] * level of the group's state.</summary>
/// <param name="Constant">The channel with every level at 0.</param>
/// <param name="Paths">Each group's path.</param>
/// <param name="Misfit">For a fit to magnitudes, their mean squared error over their mean square.</param>
internal sealed record LinkFit(Complex Constant, Complex[] Paths, double Misfit = 0)
{
    private const int StartsBesideNeighbour = 6;

    public Complex Predict(byte[] groupStates, Complex[] levels)
    {
        var sum = Constant;
        for (var group = 0; group < Paths.Length; group++)
        {
            sum += Paths[group] * levels[groupStates[group]];
        }

        return sum;
    }

    /// <summary>Least squares by conjugate gradients, which leave at 0 whatever the patterns do not determine.</summary>
    public static LinkFit OfComplex(PatternDesign design, Complex[] readings, CancellationToken cancellation)
    {
        var mean = readings.Aggregate(Complex.Add) / readings.Length;
        var scale = Math.Max(1e-150, readings.Max(reading => (reading - mean).Magnitude));
        var real = design.Pack(pattern => (readings[pattern] - mean).Real / scale);
        var imaginary = design.Pack(pattern => (readings[pattern] - mean).Imaginary / scale);
        var (paths, residual, product) = (
            new Complex[design.GroupCount],
            new Complex[design.GroupCount],
            new Complex[design.GroupCount]
        );
        design.Correlate(real, imaginary, residual);
        Complex[] direction = [.. residual];
        var energy = Units.Energy(residual);

        // Further than this, the steps would follow the rounding of single precision.
        var enough = 1e-11 * energy;
        for (var step = 0; step < (4 * paths.Length) + 20 && energy > enough; step++)
        {
            cancellation.ThrowIfCancellationRequested();
            design.Multiply(direction, real, imaginary);
            design.Correlate(real, imaginary, product);
            var curvature = Units.InnerProduct(product, direction).Real;
            if (curvature <= 1e-7 * design.LevelPower * Units.Energy(direction))
            {
                break;
            }

            for (var group = 0; group < paths.Length; group++)
            {
                paths[group] += energy / curvature * scale * direction[group];
                residual[group] -= energy / curvature * product[group];
            }

            var carried = Units.Energy(residual) / energy;
            energy *= carried;
            for (var group = 0; group < paths.Length; group++)
            {
                direction[group] = residual[group] + (carried * direction[group]);
            }
        }

        return new LinkFit(design.Constant(mean, paths), paths);
    }

    /// <summary>Phase retrieval, with the noise estimated from what the fit leaves.</summary>
    /// <param name="design">The patterns.</param>
    /// <param name="readings">Only their magnitudes count.</param>
    /// <param name="enoughMisfit">The search ends at a model this good.</param>
    /// <param name="neighbour">The fit at the next frequency: the start, and the phase to follow.</param>
    /// <param name="random">Draws the starts.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public static LinkFit OfMagnitudes(
        PatternDesign design,
        Complex[] readings,
        double enoughMisfit,
        LinkFit? neighbour,
        SeededRandom random,
        CancellationToken cancellation
    )
    {
        var retrieval = new PhaseRetrieval(
            design,
            [
                [.. readings.Select(reading => reading.Magnitude)],
            ],
            [
                [1],
            ],
            readingNoisePower: 0
        )
        {
            EnoughMisfit = enoughMisfit,
        };

        // With few patterns the model can follow the noise, and what it leaves says nothing.
        double NoiseShare(double misfit) =>
            design.PatternCount - (2 * design.GroupCount) - 1 is var spare && spare > design.GroupCount / 2
                ? 2 * misfit * design.PatternCount / spare
                : 0.1 * retrieval.ReflectedPower;

        LinkFit Refined(BandModel model, double misfit)
        {
            retrieval.Refine(model, NoiseShare(misfit), cancellation);
            var paths = Array.ConvertAll(model.Paths.ToArray(), path => path * retrieval.Scale);
            return new LinkFit(design.Constant(model.MeanTerms[0] * retrieval.Scale, paths), paths, retrieval.Misfit);
        }

        LinkFit Searched(int maxStarts)
        {
            var model = retrieval.Search(0.01 * retrieval.ReflectedPower, maxStarts, random, cancellation);
            return Refined(model, retrieval.Misfit);
        }

        if (neighbour is null)
        {
            return Searched(design.AffordableStarts);
        }

        var fit = Refined(neighbour.ToModel(design, retrieval.Scale), neighbour.Misfit);
        if (
            fit.Misfit > enoughMisfit
            && Searched(fit.Misfit > 2 * enoughMisfit ? design.AffordableStarts : StartsBesideNeighbour) is var afresh
        )
        {
            fit = afresh.Misfit < fit.Misfit ? afresh : fit;
        }

        return fit.TurnedTo(neighbour, design.IsReal);
    }

    private BandModel ToModel(PatternDesign design, double scale)
    {
        var model = new BandModel(Paths.Length, termCount: 1);
        model.MeanTerms[0] = (Constant - design.Constant(0, Paths)) / scale;
        Array.ConvertAll(Paths, path => path / scale).CopyTo(model.Paths);
        return model;
    }

    // Magnitudes leave a common phase open, and with real levels the conjugate too. Following the neighbour keeps the band smooth.
    private LinkFit TurnedTo(LinkFit neighbour, bool mayMirror)
    {
        Complex[] target = [neighbour.Constant, .. neighbour.Paths];
        Complex[] own = [Constant, .. Paths];
        var mirrored = Array.ConvertAll(own, Complex.Conjugate);
        if (mayMirror && Units.InnerProduct(target, mirrored).Magnitude > Units.InnerProduct(target, own).Magnitude)
        {
            own = mirrored;
        }

        var turn = Units.Phasor(Units.InnerProduct(target, own).Phase);
        return new LinkFit(own[0] * turn, [.. own.Skip(1).Select(path => path * turn)], Misfit);
    }
}
