using System.Globalization;
using System.Numerics;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Tests.Simulation;

/// <summary>The room against a real 16 x 16 board on a turntable (Tewes and others, VTC2023-Spring).</summary>
public sealed class TurntableTests
{
    // Two horns and an amplifier, from their data sheets.
    private const double SetupGainDb = 50.4;
    private static readonly double[] States = [0.88, -0.26];

    [Theory]
    [InlineData(true, 1.5, 2.6, 1.9)]
    [InlineData(false, 4.9, 8.5, 6.0)]
    public void The_best_pattern_exceeds_the_measured_by_the_stated_decibels(bool hasAngles, double mean, double grazing, double rms)
    {
        var placings = File.ReadLines(TestData.External("samples/measured/turntable.csv"))
            .Skip(1)
            .Select(line => Array.ConvertAll(line.Split(','), cell => double.Parse(cell, CultureInfo.InvariantCulture)))
            .Select(row => (
                WidestDeg: Math.Max(Math.Abs(row[1]), Math.Abs(row[3])),
                ExcessDb: BestDb(hasAngles, Place(row[0], row[1]), Place(row[2], row[3])) - row[7]
            ))
            .ToArray();
        Assert.Equal(63, placings.Length);
        Assert.Equal(mean, placings.Average(placing => placing.ExcessDb), 0.1);
        Assert.Equal(grazing, placings.Where(placing => placing.WidestDeg > 60).Average(placing => placing.ExcessDb), 0.1);
        Assert.Equal(rms, placings.Select(placing => placing.ExcessDb).RootMeanSquare(), 0.1);
    }

    private static Complex Place(double distanceM, double degrees) =>
        Complex.FromPolarCoordinates(distanceM, double.DegreesToRadians(degrees));

    private static double BestDb(bool hasAngles, Complex node, Complex receiver)
    {
        var settings = Bench.Load("lab", "radio.carrier_hz=5.375e9").Settings;
        var simulation = settings.Simulation;
        simulation.AngleDependence = hasAngles;
        simulation.CellWidthM = 0.025;
        simulation.CellHeightM = 0.020;
        simulation.ReceiverAntennaGainDb = 0;
        simulation.NodeXM = [node.Real, node.Real];
        simulation.NodeYM = [node.Imaginary, node.Imaginary];
        simulation.ReceiverAtM = [receiver.Real, receiver.Imaginary];
        var paths = new Room(settings).Cascade(0, 0, false, [0]);

        // The best sum points somewhere, and each element takes the state that reaches furthest that way.
        double Toward(Complex direction) => paths.Sum(path => States.Max(state => (state * path / direction).Real));
        var amplitude = Enumerable.Range(0, 90).Max(step => Toward(Units.Phasor(Math.Tau * step / 90)));
        return SetupGainDb + Units.ToDb(amplitude * amplitude);
    }
}
