using System.Runtime.CompilerServices;

namespace IrsFl.Testbed.Planning;

/// <summary>min(1, x), with its corner replaced by a parabola that is 1 / sharpness wide.</summary>
internal static class RoundedMinimum
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static double Value(double x, double sharpness)
    {
        var intoCorner = IntoCorner(x, sharpness);
        return double.MinNative(x, 1 + (0.5 / sharpness)) - (intoCorner * intoCorner * sharpness / 2);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static double Slope(double x, double sharpness) => 1 - (IntoCorner(x, sharpness) * sharpness);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double IntoCorner(double x, double sharpness)
    {
        var halfWidth = 0.5 / sharpness;
        return double.MinNative(double.MaxNative(x - 1 + halfWidth, 0), 2 * halfWidth);
    }
}
