namespace IrsFl.Testbed.Formats;

/// <summary>The numbers that instruments and scripts write where they have no reading.</summary>
internal static class InvalidMarks
{
    public const string Name = "an instrument's mark for an invalid value";

    public const double ScpiNotANumber = 9.91e37;

    /// <summary>SCPI's infinities, ±9.9E37, and its NaN, 9.91E37; also after rounding to single precision.</summary>
    public static bool IsScpi(double number) => Math.Abs(number) is > 9.899e37 and < 9.911e37;

    /// <summary>Also -200 and -999 with its like. Only these very numbers count, so that a deep null stays a reading.</summary>
    public static bool IsLevel(double level) =>
        IsScpi(level) || (float)level is -200 or -999 or -999.9f or -999.99f or -999.999f or -9999;

    /// <summary>Decibels may have the marks with either sign, as a loss does.</summary>
    public static bool IsDb(double db) => IsLevel(-Math.Abs(db));
}
