using System.Numerics;

namespace IrsFl.Testbed;

/// <summary>Decibels, degrees and power.</summary>
internal static class Units
{
    public static double ToDb(double powerRatio) => 10 * Math.Log10(powerRatio);

    public static double PowerFromDb(double decibels) => Math.Pow(10, decibels / 10);

    public static double AmplitudeFromDb(double decibels) => Math.Pow(10, decibels / 20);

    /// <summary>The squared magnitude.</summary>
    public static double Power(this Complex value) => (value.Real * value.Real) + (value.Imaginary * value.Imaginary);

    public static Complex Phasor(double radians)
    {
        var (sin, cos) = Math.SinCos(radians);
        return new Complex(cos, sin);
    }
}
